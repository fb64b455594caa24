// Waits for a job for ever, and says so once every partition has the request.
import { connect, defineType } from 'tuplegrid/client';

const space = await connect(process.argv[2]);
void space.take(defineType('Job', { id: 'id' }), {}, { timeout: Infinity });
for (let trip = 0; trip < 8; trip++) await space.transactions();
console.log('waiting');
