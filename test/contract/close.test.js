import { expect } from 'chai';
import { freshType, onEveryBackend } from '../support/backends.js';
import { isWaiting, rejection } from '../support/waiting.js';

onEveryBackend('close', (context) => {
  it('rejects waiting calls and later ones with CLOSED, and aborts open transactions', async () => {
    const { space } = context;
    const Thing = freshType();
    await space.write(Thing, { id: 1 });
    const tx = await space.begin();
    await tx.takeById(Thing, 1);
    const calls = [space.take(Thing, {}, { timeout: Infinity }), space.takeById(Thing, 1)];
    for (const call of calls) expect(await isWaiting(space, call)).to.equal(true);

    await space.close();

    for (const call of calls) await rejection(call, 'CLOSED');
    await rejection(space.count(Thing, {}), 'CLOSED');
    expect(tx.status).to.equal('aborted');
  });
});
