// Writes entries in a transaction that it resumes or begins, says so, and then does as `then` says.
import { connect, defineType } from 'tuplegrid';

const { url, type, ids, token, then } = JSON.parse(process.argv[2]);
const space = await connect(url);

async function work(tx) {
  for (const id of ids) await tx.write(defineType(type, { id: 'id' }), { id });
  console.log(await tx.export());
  if (then === 'stall') await new Promise(() => setInterval(() => {}, 1000));
  if (then === 'veto') throw new Error('no credit');
}

await (token ? space.resume(token, work) : space.transaction(work)).finally(() => space.close());
