// An app that knows only its environment. It reports how it was started, and ends with 7 after a SIGTERM.
package main

import (
	"encoding/json"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"
)

func main() {
	stop := make(chan os.Signal, 1)
	signal.Notify(stop, syscall.SIGTERM)
	env := map[string]string{}
	for _, entry := range os.Environ() {
		name, value, _ := strings.Cut(entry, "=")
		env[name] = value
	}
	json.NewEncoder(os.Stdout).Encode(map[string]any{"pid": os.Getpid(), "args": os.Args, "env": env})
	<-stop
	time.Sleep(time.Second)
	fmt.Println("drained")
	os.Exit(7)
}
