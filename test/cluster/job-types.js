// The types that the worker tests share with their worker processes.
import { defineType } from 'tuplegrid';

export const Job = defineType('Job', { id: 'id', routing: 'group', fifoGroup: 'group' });
export const DeadJob = defineType('DeadJob', { id: 'id' });
/** Each commit makes a new one, so a job that was done twice has two. */
export const Result = defineType('Result', { id: 'id', autoId: true });
/** How many of a group's jobs are done. */
export const Progress = defineType('Progress', { id: 'group' });
