// Command bench measures pghisto and prints the tables of docs/benchmarks and docs/research.
//
//	go run ./testing/bench [-update] [SUITE…]
package main

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"maps"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

// suite writes Markdown to out. Its name is also its marker in the docs.
type suite func(ctx context.Context, out io.Writer) error

// suites is filled by each suite's file.
var suites = map[string]suite{}

// errNoData ends a suite that needs the real tables when they are not there.
var errNoData = errors.New("the real data is missing: set -data to the folder with load.sql")

var dataDir = flag.String("data", "../shared/data", "folder with the real tables")

// dataFile returns the path of a file of the real data, or errNoData.
func dataFile(name string) (string, error) {
	path := filepath.Join(*dataDir, name)
	if _, err := os.Stat(path); err != nil {
		return "", errNoData
	}
	return path, nil
}

func main() {
	update := flag.Bool("update", false, "write the results into the docs")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := run(ctx, flag.Args(), *update)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, names []string, update bool) error {
	known := slices.Sorted(maps.Keys(suites))
	if len(names) == 0 {
		names = known
	}
	for _, name := range names {
		measure, ok := suites[name]
		if !ok {
			return fmt.Errorf("no suite %q: choose from %s", name, strings.Join(known, ", "))
		}
		fmt.Printf("\n## %s\n\n", name)
		var tables bytes.Buffer
		start := time.Now()
		err := measure(ctx, io.MultiWriter(os.Stdout, &tables))
		if errors.Is(err, errNoData) {
			fmt.Println("Not run:", err)
			continue
		}
		if err == nil && update {
			err = updateDocs(name, tables.String())
		}
		if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		fmt.Fprintf(os.Stderr, "%s took %s\n", name, time.Since(start).Round(time.Second))
	}
	return nil
}

// updateDocs replaces what stands between the suite's markers.
func updateDocs(name, tables string) error {
	const closing = "<!-- /bench -->"
	opening := "<!-- bench:" + name + " -->"
	pages, err := filepath.Glob("docs/*/*.md")
	if err != nil {
		return err
	}
	for _, page := range pages {
		text, err := os.ReadFile(page)
		if err != nil {
			return err
		}
		head, rest, _ := strings.Cut(string(text), opening)
		if _, tail, found := strings.Cut(rest, closing); found {
			return os.WriteFile(page, []byte(head+opening+"\n"+strings.TrimSpace(tables)+"\n"+closing+tail), 0o644)
		}
	}
	return fmt.Errorf("no page under docs has the marker %s", opening)
}
