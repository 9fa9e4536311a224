/** Makes `event` happen when `object[method]` is next called, before the call goes ahead. */
export function beforeNext(object, method, event) {
  const spy = jest.spyOn(object, method).mockImplementation(async (...given) => {
    spy.mockRestore();
    await event(...given);
    return object[method](...given);
  });
}

/** Makes `event` happen when the next call of `object[method]` has ended, before its caller goes on. */
export function afterNext(object, method, event) {
  const spy = jest.spyOn(object, method).mockImplementation(async (...given) => {
    spy.mockRestore();
    const result = await object[method](...given);
    await event(...given);
    return result;
  });
}
