// What a call has found to be absent stays so until the call is over, on any number of partitions.
import { expect } from 'chai';
import { freshType, idsOn, onEveryBackend } from '../support/backends.js';
import { FOREVER, atRest, expectWaiting, spread } from '../support/scenes.js';
import { rejection } from '../support/waiting.js';

const outcomes = (calls) =>
  Promise.all(
    calls.map((call) =>
      call.then(
        () => 'done',
        ({ code }) => code,
      ),
    ),
  );

onEveryBackend('a guard', (context) => {
  let space, Seat, Ticket;
  beforeEach(() => ([space, Seat, Ticket] = [context.space, freshType(), freshType()]));

  it('by id lets one of several atomic calls through', async () => {
    const [seat, ...others] = spread(space);
    const book = (ticket) =>
      space
        .atomic()
        .readById(Seat, seat, { expect: 0 })
        .write(Ticket, { id: ticket })
        .write(Seat, { id: seat })
        .commit(FOREVER);
    // The tickets are locked at first, so that each call has to wait after it has found the seat free.
    const tx = await space.begin();
    await tx.writeMultiple(
      Ticket,
      others.map((id) => ({ id })),
    );
    const bookings = others.map(book);
    await expectWaiting(space, Promise.race(bookings));
    await tx.abort();
    expect(await outcomes(bookings)).to.have.members(['done', 'PRECONDITION_FAILED']);
    expect(await space.count(Ticket, {})).to.equal(1);
  });

  it('by template lets one through, though each would write another entry', async () => {
    const ids = [0, 1, 2].flatMap((partition) => idsOn(space, partition, 2, 100 * partition + 1));
    const bookings = [];
    for (const id of ids) {
      bookings.push(
        space
          .atomic()
          .read(Ticket, { seat: 7 }, { expect: 0 })
          .write(Ticket, { id, seat: 7 })
          .commit(FOREVER),
      );
      // Calls of one tick would simply run one after another.
      await new Promise(setImmediate);
    }
    expect((await outcomes(bookings)).filter((outcome) => outcome !== 'PRECONDITION_FAILED')).to.deep.equal([
      'done',
    ]);
    expect(await space.count(Ticket, {})).to.equal(1);
  });

  it('holds while a later step waits', async () => {
    const [seat] = spread(space);
    const tx = await space.begin();
    await tx.write(Ticket, { id: seat });
    const booking = space
      .atomic()
      .readById(Seat, seat, { expect: 0 })
      .write(Ticket, { id: seat })
      .write(Seat, { id: seat, who: 'first' })
      .commit(FOREVER);
    await expectWaiting(space, booking);
    const rival = await space.begin();
    await rejection(rival.write(Seat, { id: seat, who: 'second' }, { timeout: 0 }), 'LOCK_TIMEOUT');
    await rival.abort();
    await tx.commit();
    await booking;
  });

  it('is reported for the first step that fails, wherever its partition is', async () => {
    const [low, , high] = spread(space);
    await space.write(Seat, { id: high });
    const steps = space.atomic().readById(Seat, high, { expect: 0 }).update(Seat, { id: low });
    await rejection(steps.commit(), 'PRECONDITION_FAILED');
  });

  it('of a change by template counts an entry that moves to another partition meanwhile', async () => {
    const [to, , from] = spread(space);
    await space.write(Seat, { id: from, n: 0 });
    const tx = await space.begin();
    await tx.takeById(Seat, from);
    const changing = space.change(Seat, {}, { $inc: { n: 1 } }, { expect: 1, ...FOREVER });
    await expectWaiting(space, changing);
    await tx.write(Seat, { id: to, n: 0 });
    await tx.commit();
    expect(await changing).to.equal(1);
    expect(await space.readMultiple(Seat, {})).to.deep.equal([{ id: to, n: 1 }]);
    await atRest(space);
  });

  it('ends with its atomic call, even if several steps have the same template', async () => {
    await space
      .atomic()
      .clear(Seat, {})
      .change(Seat, {}, { $set: { free: true } })
      .commit();
    await atRest(space);
    for (const id of spread(space)) await space.write(Seat, { id }, { timeout: 0 });
    expect(await space.count(Seat, {})).to.equal(3);
  });

  it('that a commit lifts lets a waiting change see all of that commit', async () => {
    const Line = freshType({ id: 'id', routing: 'order' });
    const [home, order] = spread(space);
    await space.write(Line, { id: 1, order });
    const tx = await space.begin();
    await tx.write(Line, { id: 1, order: home });
    await tx.write(Line, { id: 2, order });
    await tx.readById(Line, 1, { routing: order });
    const changing = space.change(Line, { order }, { $set: { paid: true } }, FOREVER);
    await expectWaiting(space, changing);
    await tx.commit();
    expect(await changing).to.equal(2);
  });
});
