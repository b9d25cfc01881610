import { APP_MOUNT_PATHS } from "../../plan/runtime-volume.ts";

// The program is looked up here, since busybox may prefer an applet of its own to the image's program of that name.
const FIND_PROGRAM = `_mimir_name=$1 _mimir_program=$1
shift
case $_mimir_name in */*) ;; *)
  _mimir_rest=$PATH:
  until _mimir_program=\${_mimir_rest%%:*}/$_mimir_name; [ -f "$_mimir_program" ] && [ -x "$_mimir_program" ]; do
    _mimir_rest=\${_mimir_rest#*:}
    [ -n "$_mimir_rest" ] && continue
    echo "MIMIR_COMMAND $_mimir_name: It is not on the image's PATH. Check the container's command." >&2
    exit 127
  done
esac
`;

// Debian's busybox drops the container's variables whose names a shell cannot have, such as discovery.type. Only env
// can set those, so the ones that a child would not inherit go through it.
const RESTORE_ODD_NAMES = `set -- "$_mimir_program" "$@"
_mimir_count=$#
while IFS= read -r -d '' _mimir_entry; do
  case \${_mimir_entry%%=*} in [0-9]* | *[!A-Za-z0-9_]*)
    case "
\${_mimir_inherited=$(exec -a env ${APP_MOUNT_PATHS.bin}/sh)}" in *"
\${_mimir_entry%%=*}="*) ;; *) set -- "$_mimir_entry" "$@" ;; esac
  esac
done </proc/self/environ
`;

// env takes a path with = for one more variable. It would then run the first argument, or print the whole environment.
const CHECK_PATH = `[ $# = $_mimir_count ] || case $_mimir_program in *=*)
  echo "MIMIR_COMMAND $_mimir_name: The launcher cannot start a program with = in its path while a variable has a name that no shell can set. Rename the variable, or start the program through a link without =." >&2
  exit 126
esac
`;

const START_PROGRAM = `[ $# = $_mimir_count ] || exec -a env ${APP_MOUNT_PATHS.bin}/sh -- "$@"
exec -a "$_mimir_name" "$@"
`;

/** Sets the variables and becomes the app, which so keeps its process id, its signals and its exit code. */
export const launchScript = (exports: string, checkPath = false): string =>
  FIND_PROGRAM + RESTORE_ODD_NAMES + (checkPath ? CHECK_PATH : "") + exports + START_PROGRAM;
