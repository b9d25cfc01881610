// MimirSecrets and SecretProviderClasses that are small to write and costly to render. None needs a role in the store.

const EIGHT_MEGABYTES = '{{ sprig_repeat 8000000 "x" }}';

const numbered = (count, make) => Array.from({ length: count }, (_, index) => make(index));

/** A MimirSecret's spec with `count` copies of one template. */
export const specOf = (count, template, engine = "go") => ({
  target: { engine, templates: Object.fromEntries(numbered(count, (index) => [`key-${index}`, template])) },
});

/** A class's `objects` parameter with `count` copies of one template. */
export const objectsOf = (count, template, engine = "go") =>
  JSON.stringify(numbered(count, (index) => ({ objectName: `file-${index}`, template, engine })));

/** 800 MB of output from 5 KB of spec. */
export const hugeOutputSpec = () => specOf(100, EIGHT_MEGABYTES);

/** 64 MB of output. */
export const hugeOutputObjects = () => objectsOf(8, EIGHT_MEGABYTES);

/** Prints nothing, and takes `turns` turns of a loop. A million take a few tenths of a second. */
export const busyTemplate = (turns = 1_000_000) => `{{ range ${turns} }}{{ end }}`;
