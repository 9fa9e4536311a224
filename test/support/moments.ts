import { afterwards } from './machine';

/** Makes `event` happen when `object[method]` is next called, before the call goes ahead. */
export function beforeNext(object, method, event) {
  const spy = jest.spyOn(object, method).mockImplementation(async function (...given) {
    spy.mockRestore();
    await event(...given);
    return this[method](...given);
  });
}

/** Makes `event` happen when the next call of `object[method]` has ended, before its caller goes on. */
export function afterNext(object, method, event) {
  const spy = jest.spyOn(object, method).mockImplementation(async function (...given) {
    spy.mockRestore();
    const result = await this[method](...given);
    await event(...given);
    return result;
  });
}

/** Waits are measured by the process's own clock, which this moves on. */
export function skip(seconds) {
  const now = performance.now.bind(performance);
  const spy = jest.spyOn(performance, 'now').mockImplementation(() => now() + seconds * 1000);
  afterwards(() => spy.mockRestore());
}
