const MIB = 1024 * 1024;

const times = (count, make) => Array.from({ length: count }, (_, index) => make(index)).join("");
const go = (text) => ({ engine: "go", text });
const handlebars = (text) => ({ engine: "handlebars", text });

/** Work that must grow linearly. Each is run at a tenth of `size`, and at `size`. */
export const growing = {
  "secrets, a block each": {
    size: 10_000,
    make: (n) => go(times(n, (i) => `{{ with secret "kv/s${i}" }}K${i}={{ .Data.value }}{{ end }}\n`)),
  },
  "bytes of a usual template": {
    size: 2 * MIB,
    make: (n) =>
      go(
        `{{ $d := (secret "kv/s").Data }}${'setting = {{ $d.value | printf "%.8s" | toJSON }} # a comment\n'.repeat(n / 63)}`,
      ),
  },
  "bytes of nothing but actions": { size: MIB, make: (n) => go("{{1}}".repeat(n / 5)) },
  "variables in one scope": { size: 50_000, make: (n) => go(times(n, (i) => `{{ $v${i} := ${i} }}{{ $v0 }}`)) },
  "bytes of escapes in a string": { size: 2 * MIB, make: (n) => go(`{{ "${"\\n".repeat(n / 2 - 9)}" }}`) },
  "keys, one an action": {
    size: 249_000,
    make: (n) => go(`{{ with (secret "kv/s").Data }}{{ if 0 }}${"{{.a}}".repeat(n)}{{ end }}{{ end }}`),
  },
  "turns of a loop": { size: 500_000, make: (n) => go(`{{ range ${n} }}{{ . }},{{ end }}`) },
  "keys into scratch and out as YAML": {
    size: 50_000,
    make: (n) => go(`{{ range ${n} }}{{ scratch.MapSet "m" (print "k" .) . }}{{ end }}{{ scratch.Get "m" | toYAML }}`),
  },
  "bytes through a regular expression": {
    size: MIB,
    make: (n) => go(`{{ repeat ${Math.floor(n)} "a" | regexMatch "^(a+)+b$|(a|aa)*[^a]" }}`),
  },
  "Handlebars secrets": {
    size: 10_000,
    make: (n) => handlebars(times(n, (i) => `K${i}={{secret "kv/s${i}" "value"}}\n`)),
  },
  "Handlebars of nothing but tags": { size: 24_000, make: (n) => handlebars("{{len ''}}".repeat(n)) },
  "bytes of Handlebars": {
    size: MIB,
    make: (n) => handlebars('setting = {{secret "kv/s" "value"}} # a comment that makes it usual\n'.repeat(n / 69)),
  },
};

const double = (start, step) => `{{ $x := ${start} }}{{ range 99 }}{{ $x = ${step} }}{{ end }}`;

/** Templates that must be refused for a limit, soon and within the cap. */
export const hostile = {
  "20 MiB of template": () => go("x".repeat(20 * MIB)),
  "2 MiB of arguments": () => go(`{{ print ${"1 ".repeat(MIB - 10)}}}`),
  "2 MiB of actions": () => go(`${"{{.a}}".repeat((2 * MIB) / 6 - 1)}`),
  "nested parentheses": () => go(`{{ ${"(".repeat(MIB)} }}`),
  "nested blocks": () => go("{{ if 1 }}".repeat(100_000)),
  "endless recursion": () => go('{{ define "t" }}{{ template "t" }}{{ end }}{{ template "t" }}'),
  "endless loop": () => go("{{ range 9223372036854775807 }}{{ end }}"),
  "endless loop of calls": () => go('{{ range 9223372036854775807 }}{{ $_ := printf "%d" . }}{{ end }}'),
  "endless output": () => go(`{{ range 9223372036854775807 }}${"x".repeat(20)}{{ end }}`),
  "endless requests": () => go('{{ range 9223372036854775807 }}{{ $_ := secret (print "kv/" .) }}{{ end }}'),
  "endless files": () => go('{{ range 9223372036854775807 }}{{ writeToFile (print .) "" "" "0400" "x" }}{{ end }}'),
  "a doubling string": () => go(double('"x"', "print $x $x")),
  "a doubling list": () => go(double("list 1", "concat $x $x")),
  "a doubling tree, printed": () => go(`${double("1", "list $x $x")}{{ toJSON $x }}`),
  "a doubling tree, copied": () => go(`${double("1", "list $x $x")}{{ deepCopy $x }}`),
  "hoarded strings": () => go('{{ range 999 }}{{ scratch.Set (print .) (repeat 4000000 "x" | upper) }}{{ end }}'),
  "hoarded ends of long strings": () =>
    go('{{ range 999 }}{{ scratch.Set (print .) (repeat 4000000 "x" | upper | trunc 20) }}{{ end }}'),
  "hoarded parts": () =>
    go('{{ range 999 }}{{ scratch.Set (print .) (repeat 4000000 "x" | upper | split ",") }}{{ end }}'),
  "one value printed many times": () =>
    go('{{ $x := list (list (repeat 4000000 "x")) }}{{ range 10 }}{{ $x = concat $x $x }}{{ end }}{{ toStrings $x }}'),
  "2 MiB of variables": () => go("{{$a:=1}}".repeat((2 * MIB) / 9 - 1)),
  "hoarded maps": () => go("{{ $x := 0 }}{{ range 9999999 }}{{ $x = dict 1 $x }}{{ end }}"),
  "hoarded output": () =>
    go('{{ define "t" }}{{ repeat 4000000 "x" | upper }}{{ executeTemplate "t" }}{{ end }}{{ template "t" }}'),
  "dense JSON": () =>
    go('{{ range 99 }}{{ scratch.Set (print .) (print "[" (repeat 45000 "{},") "0]" | parseJSON) }}{{ end }}'),
  "dense YAML": () =>
    go('{{ range 99 }}{{ scratch.Set (print .) (print "[" (repeat 30000 "1,") "0]" | parseYAML) }}{{ end }}'),
  "a huge pattern": () => go('{{ regexMatch (repeat 1000 "a{1000}") "a" }}'),
  "slow text work": () => go('{{ $x := repeat 4000000 "é" }}{{ range 9999 }}{{ $_ := toTitle $x }}{{ end }}'),
  "nested Handlebars": () => handlebars("{{#if a}}".repeat(100_000)),
  "dense Handlebars": () => handlebars("{{a}}".repeat(400_000)),
  "blank Handlebars": () => handlebars(`${"\n".repeat(MIB)}x{{#if a}}{{/if}}`),
};
