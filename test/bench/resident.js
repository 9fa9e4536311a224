const fs = require('node:fs');

/** `field` is VmRSS for the present size and VmHWM for the peak. Linux only. */
function residentMiB(pid, field = 'VmRSS') {
  const status = fs.readFileSync(`/proc/${pid}/status`, 'utf8');
  return Number(new RegExp(`${field}:\\s+(\\d+) kB`).exec(status)[1]) / 1024;
}

/** The milliseconds for which a process's main thread has run. Linux only. */
function mainThreadMs(pid) {
  return parseInt(fs.readFileSync(`/proc/${pid}/task/${pid}/schedstat`, 'utf8'), 10) / 1e6;
}

module.exports = { residentMiB, mainThreadMs };
