import { expect, test } from "vitest";
import { recordedCases } from "./cases.js";
import { errorOf, renderBytes } from "./memory-host.js";

test.for(recordedCases.filter(({ expected }) => expected))(
  "renders the bytes that OpenBao's agent does: $template",
  async ({ template, expected }) => {
    expect((await renderBytes(template)).toString("latin1")).toBe(expected.toString("latin1"));
  },
);

test.for(recordedCases.filter(({ expected }) => !expected))(
  "fails where OpenBao's agent does: $template",
  async ({ template }) => {
    const { fault } = await errorOf(template);
    expect(fault.code).not.toBe("MIMIR_INTERNAL");
    expect(fault.place).toMatch(/^t:\d+:\d+$/);
  },
);
