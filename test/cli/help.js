/** The command lines under a help text's "Examples:". */
export function helpExamples(help) {
  const [, lines] = help.split("\nExamples:\n");
  return lines.trim().split(/\n\s*/);
}
