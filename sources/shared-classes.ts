// Each source is a bundle of its own, and these modules hold the classes whose instances cross between bundles.
// The build makes this file a bundle too, so that there is one copy of each class for `instanceof` to find,
// and one set of terms for remedies.
export * from "../base/errors.ts";
export * from "../base/json.ts";
export * from "../base/terms.ts";
export * from "./source-error.ts";
