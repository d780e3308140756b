// Command checker decides whether a history of calls, a JSON array of Call, is linearizable.
// It draws each key that is not as an HTML file beside the history.
package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"time"

	"github.com/anishathalye/porcupine"
)

const patiencePerKey = time.Minute

// check fails for each key that is not linearizable, or not found to be in time.
func check(history []Call, drawings string) error {
	keys := byKey(history)
	if len(keys) == 0 {
		return errors.New("the history is empty")
	}
	var failures []error
	for key, operations := range keys {
		switch result, info := porcupine.CheckOperationsVerbose(model, operations, patiencePerKey); result {
		case porcupine.Illegal:
			drawing := filepath.Join(drawings, url.PathEscape(key)+".html")
			failures = append(failures,
				fmt.Errorf("key %q is not linearizable: see %s", key, drawing),
				porcupine.VisualizePath(model, info, drawing))
		case porcupine.Unknown:
			failures = append(failures, fmt.Errorf("key %q is undecided after %s", key, patiencePerKey))
		}
	}
	return errors.Join(failures...)
}

func checkFile(path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	decoder := json.NewDecoder(file)
	decoder.DisallowUnknownFields()
	var history []Call
	if err := decoder.Decode(&history); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return check(history, filepath.Dir(path))
}

func main() {
	if len(os.Args) != 2 {
		fmt.Fprintln(os.Stderr, "usage: checker HISTORY.json")
		os.Exit(2)
	}
	if err := checkFile(os.Args[1]); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	fmt.Println("linearizable")
}
