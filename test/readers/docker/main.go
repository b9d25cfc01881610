// Prints, as JSON, what `docker run --env-file` reads from a file.
package main

import (
	"encoding/json"
	"log"
	"os"

	"github.com/docker/cli/pkg/kvfile"
)

func main() {
	lines, err := kvfile.Parse(os.Args[1], os.LookupEnv)
	if err != nil {
		log.Fatal(err)
	}
	if err := json.NewEncoder(os.Stdout).Encode(lines); err != nil {
		log.Fatal(err)
	}
}
