const words = (text: string): Set<string> => new Set(text.split(/\s+/));

/** What the agent's image has in /bin: the applets of Debian's BusyBox, and Mimir's own pgrep and pkill. */
export const IN_BIN =
  words(`pgrep pkill [ [[ acpid adjtimex ar arch arp arping ascii ash awk base64 basename bc blkdiscard blockdev brctl bunzip2
busybox bzcat bzip2 cal cat chgrp chmod chown chroot chvt clear cmp cp cpio crc32 crond crontab cttyhack cut date dc
dd deallocvt depmod devmem df diff dirname dmesg dnsdomainname dos2unix dpkg dpkg-deb du dumpkmap dumpleases echo ed
egrep env expand expr factor fallocate false fatattr fdisk fgrep find findfs fold free freeramdisk fsfreeze fstrim
ftpget ftpput getopt getty grep groups gunzip gzip halt head hexdump hostid hostname httpd hwclock i2cdetect i2cdump
i2cget i2cset i2ctransfer id ifconfig ifdown ifup init insmod ionice ip ipcalc ipneigh kill killall klogd last less
link linux32 linux64 linuxrc ln loadfont loadkmap logger login logname logread losetup ls lsmod lsscsi lzcat lzma lzop
md5sum mdev microcom mim mkdir mkdosfs mke2fs mkfifo mknod mkpasswd mkswap mktemp modinfo modprobe more mount mt mv
nameif nc netstat nl nologin nproc nsenter nslookup nuke od openvt partprobe passwd paste patch pidof ping ping6
pivot_root poweroff printf ps pwd rdate readlink realpath reboot renice reset resume rev rm rmdir rmmod route rpm
rpm2cpio run-init run-parts sed seq setkeycodes setpriv setsid sh sha1sum sha256sum sha3sum sha512sum shred shuf sleep
sort ssl_client start-stop-daemon stat strings stty su sulogin svc svok swapoff swapon switch_root sync sysctl syslogd
tac tail tar taskset tc tee telnet telnetd test tftp time timeout top touch tr traceroute traceroute6 true truncate ts
tty tunctl ubirename udhcpc udhcpd uevent umount uname uncompress unexpand uniq unix2dos unlink unlzma unshare unxz
unzip uptime usleep uudecode uuencode vconfig vi w watch watchdog wc wget which who whoami xargs xxd xz xzcat yes zcat`);

export const SHELL_BUILTINS = words(`. : alias bg break cd chdir command continue eval exec exit export fg getopts hash
help history jobs let local read readonly return set shift source times trap type ulimit umask unalias unset wait`);

export const OUTSIDE_BIN = ["/usr/bin/env", "/usr/local/bin/node", "/usr/local/bin/mimir"];

/** Whether the agent's shell finds a program by this name or absolute path. */
export function imageHas(program: string): boolean {
  if (OUTSIDE_BIN.some((path) => path === program || path.endsWith(`/bin/${program}`))) return true;
  return SHELL_BUILTINS.has(program) || IN_BIN.has(program.replace(/^\/bin\//, ""));
}
