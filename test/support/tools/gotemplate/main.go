// Renders templates with Go's own text/template, for tests to compare with.
//
// Standard input is {"data": ..., "strict": bool, "templates": [...]}. The function `secret` gives
// the data for any path. Standard output has one result for each template.
package main

import (
	"bytes"
	"encoding/json"
	"log"
	"os"
	"text/template"
)

type secret struct{ Data map[string]any }

type result struct {
	Output []byte `json:"output"`
	// "parse" or "execute"; empty after a success.
	Failed string `json:"failed"`
	Error  string `json:"error"`
}

func render(source string, data map[string]any, strict bool) result {
	parsed, err := template.New("").Funcs(template.FuncMap{
		"secret": func(string) *secret { return &secret{data} },
	}).Parse(source)
	if err != nil {
		return result{Failed: "parse", Error: err.Error()}
	}
	if strict {
		parsed.Option("missingkey=error")
	}
	var output bytes.Buffer
	if err := parsed.Execute(&output, nil); err != nil {
		return result{Failed: "execute", Error: err.Error()}
	}
	return result{Output: output.Bytes()}
}

func main() {
	var input struct {
		Data      map[string]any
		Strict    bool
		Templates []string
	}
	decoder := json.NewDecoder(os.Stdin)
	decoder.UseNumber()
	if err := decoder.Decode(&input); err != nil {
		log.Fatal(err)
	}
	results := make([]result, len(input.Templates))
	for at, source := range input.Templates {
		results[at] = render(source, input.Data, input.Strict)
	}
	if err := json.NewEncoder(os.Stdout).Encode(results); err != nil {
		log.Fatal(err)
	}
}
