// porcupine HISTORY FOLDER checks a history, one JSON operation to a line, for linearizability.
// It prints the objects that fail as JSON, and draws the first few in FOLDER.
package main

import (
	"encoding/json"
	"fmt"
	"log"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/anishathalye/porcupine"
)

const maxDrawings = 5

type operation struct {
	// The model's name, a dash, and anything.
	Object  string  `json:"object"`
	Replica int     `json:"replica"`
	Request request `json:"request"`
	Call    int64   `json:"call"`
	// Both are absent when the outcome is unknown.
	Answer *answer `json:"answer"`
	Return int64   `json:"return"`
}

func must(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func specification(object string) porcupine.Model {
	name, _, _ := strings.Cut(object, "-")
	m, known := models[name]
	if !known {
		log.Fatalf("no model for %s", object)
	}
	return porcupine.Model{
		Init: func() any { return m.initial },
		Step: func(before, input, _ any) (bool, any) {
			op := input.(operation)
			expected, after := m.apply(before.(state), op.Request)
			return op.Answer == nil || *op.Answer == expected, after
		},
		DescribeOperation: func(input, _ any) string {
			op := input.(operation)
			return fmt.Sprintf("replica %d: %+v -> %+v", op.Replica, op.Request, op.Answer)
		},
	}
}

// Operations that overlap get different rows in a drawing.
func historyOf(operations []operation, end int64) (history []porcupine.Operation) {
	var busyUntil []int64
	for _, op := range operations {
		if op.Answer == nil {
			op.Return = end
		}
		row := slices.IndexFunc(busyUntil, func(time int64) bool { return time < op.Call })
		if row < 0 {
			row, busyUntil = len(busyUntil), append(busyUntil, 0)
		}
		busyUntil[row] = op.Return
		history = append(history,
			porcupine.Operation{ClientId: row, Input: op, Call: op.Call, Return: op.Return})
	}
	return history
}

func main() {
	if len(os.Args) != 3 {
		log.Fatal("usage: porcupine HISTORY FOLDER")
	}
	file, err := os.Open(os.Args[1])
	must(err)
	objects := map[string][]operation{}
	var checked int
	var end int64
	decoder := json.NewDecoder(file)
	decoder.DisallowUnknownFields()
	for ; decoder.More(); checked++ {
		var op operation
		must(decoder.Decode(&op))
		objects[op.Object] = append(objects[op.Object], op)
		end = max(end, op.Call+1, op.Return+1)
	}

	illegal := []string{}
	for _, object := range slices.Sorted(maps.Keys(objects)) {
		model, history := specification(object), historyOf(objects[object], end)
		if porcupine.CheckOperations(model, history) {
			continue
		}
		if illegal = append(illegal, object); len(illegal) <= maxDrawings {
			_, info := porcupine.CheckOperationsVerbose(model, history, 0)
			must(porcupine.VisualizePath(model, info, filepath.Join(os.Args[2], object+".html")))
		}
	}
	must(json.NewEncoder(os.Stdout).Encode(map[string]any{"checked": checked, "illegal": illegal}))
}
