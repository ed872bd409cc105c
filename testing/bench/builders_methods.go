package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/pghisto/pghisto/builders"
)

func init() { suites["methods"] = benchMethods }

// coarseValues is what long columns are coarsened to for the quadratic methods.
const coarseValues = 2000

func benchMethods(ctx context.Context, out io.Writer) error {
	columns, err := realScoredColumns(standardColumns)
	if err != nil {
		return err
	}
	printHeader(out, "Method", "Columns", "Mean size", "p95", "p99", "Over 2×", "Time")
	for _, m := range builders.Methods() {
		o := builders.Options{Method: m.Name, Buckets: postgresSize}
		if m.Name != "ahist-l" && slices.Contains(m.Options, "coarsen") {
			o.Coarsen = coarseValues
		}
		var all scoredBuild
		built := 0
		for _, c := range columns {
			s, err := c.score(ctx, o)
			if refused := new(builders.TooSlowError); errors.As(err, &refused) {
				continue
			} else if err != nil {
				return err
			}
			all.add(s)
			built++
		}
		size := fmt.Sprint((all.heavy + all.buckets) / max(built, 1))
		printRow(out, slices.Concat([]string{m.Name, fmt.Sprint(built), size}, all.accuracy(), []string{shortDuration(all.took)})...)
	}
	return nil
}
