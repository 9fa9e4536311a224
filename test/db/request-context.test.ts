import { AsyncLocalStorage } from 'node:async_hooks';
import { Sequelize } from 'sequelize';
import { ANA } from '../support/accounts';
import { createMigratedDatabase, onEachDatabase } from '../support/databases';
import { startHost } from '../support/host';
import { afterwards } from '../support/machine';
import { NEW_PASSWORD } from '../support/visitor';

/** Gives Sequelize a namespace, as a host does with cls-hooked. `outside` is its content beyond any `run`. */
function useNamespace(outside) {
  const storage = new AsyncLocalStorage();
  const current = () => storage.getStore() ?? outside;
  Sequelize.useCLS({
    get: (key) => current()[key],
    set: (key, value) => (current()[key] = value),
    run: (work) => storage.run({ ...current() }, () => work(current())),
    bind: (work) => work,
  });
  afterwards(() => delete Sequelize._cls);
}

onEachDatabase((dialect) => {
  test('no statement joins a transaction that the host keeps in its context', async () => {
    const db = await createMigratedDatabase(dialect);
    // Sequelize refuses any statement in a transaction that has ended.
    useNamespace({ transaction: { finished: 'commit' } });
    const host = await startHost({}, { db });
    await host.sparekey.ready;
    await host.signUp(ANA);
    await host.reset((await host.requestLink(ANA)).token).expect(200);
    await host.signIn(ANA, 'a wrong guess').expect(401);
    await host.signIn(ANA, NEW_PASSWORD).expect(200);
    expect((await host.get('/account').expect(200)).text).toContain(ANA);
    await host.settle();
    expect(host.log.lines.filter(({ level }) => level === 'error')).toEqual([]);
  });
});
