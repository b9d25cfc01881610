// Renders templates with Go's own text/template, set up as Vault Agent sets it up.
//
// Standard input is one JSON object: the data that `secret` gives, and the templates in base64.
// Standard output is a list with one verdict for each template.
package main

import (
	"bytes"
	"encoding/json"
	"log"
	"os"
	"text/template"
)

type verdict struct {
	Failed string `json:"failed,omitempty"`
	Output []byte `json:"output"`
}

type reply struct{ Data map[string]any }

func judge(source string, data map[string]any) verdict {
	functions := template.FuncMap{"secret": func(string) reply { return reply{data} }}
	parsed, err := template.New("").Funcs(functions).Option("missingkey=zero").Parse(source)
	if err != nil {
		return verdict{Failed: "parse"}
	}
	var output bytes.Buffer
	if parsed.Execute(&output, nil) != nil {
		return verdict{Failed: "render"}
	}
	return verdict{Output: output.Bytes()}
}

func main() {
	var input struct {
		Data      map[string]any
		Templates [][]byte
	}
	decoder := json.NewDecoder(os.Stdin)
	decoder.UseNumber()
	if err := decoder.Decode(&input); err != nil {
		log.Fatal(err)
	}
	verdicts := make([]verdict, len(input.Templates))
	for index, source := range input.Templates {
		verdicts[index] = judge(string(source), input.Data)
	}
	if err := json.NewEncoder(os.Stdout).Encode(verdicts); err != nil {
		log.Fatal(err)
	}
}
