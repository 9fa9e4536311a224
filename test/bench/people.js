// A prime, so that stepping by it visits every account, all over the table, before any comes again.
const STRIDE = 7919;

/** SQL for the address of the account numbered `seq`. */
const ADDRESS_SQL = "CONCAT('user', LPAD(CONCAT(seq), 7, '0'), 'a@example.com')";

/** Addresses with and without an account are equally long, and neighbours in the index. */
function address(number, known = true) {
  return `user${String(number).padStart(7, '0')}${known ? 'a' : 'b'}@example.com`;
}

/** Hands out addresses, and client addresses from the range that is reserved for benchmarks. */
function createPeople(accounts) {
  const turns = { known: 0, unknown: 0, client: 0 };
  const next = (kind) => ((turns[kind]++ * STRIDE) % accounts) + 1;
  return {
    known: () => address(next('known')),
    unknown: () => address(next('unknown'), false),
    client() {
      const turn = turns.client++;
      return `198.${18 + ((turn >> 16) & 1)}.${(turn >> 8) & 255}.${turn & 255}`;
    },
  };
}

module.exports = { ADDRESS_SQL, address, createPeople };
