// Loaded with --require: the process's clock starts at CLOCK_STARTS_AT, and runs on from there. The deadlines in a
// sample are absolute times, and some are under a checksum, so the clock is moved and the sample is left as it is.
const realNow = Date.now;
const shift = Number(process.env.CLOCK_STARTS_AT) - realNow();

Date.now = () => realNow() + shift;
globalThis.Date = new Proxy(Date, {
  construct: (target, args, subclass) => Reflect.construct(target, args.length > 0 ? args : [Date.now()], subclass),
});
