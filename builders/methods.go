package builders

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/pghisto/pghisto/histogram"
)

// Method describes one way to build a histogram.
type Method struct {
	Name string
	// Description is one line, for a help text.
	Description string
	// Options names the flags that it takes besides buckets and seed.
	Options []string
}

type method struct {
	Method
	build func(context.Context, *job) (*histogram.Histogram, error)
	// streams says that the method forgets values as it goes.
	streams bool
}

const defaultMethod = "auto"

func methodTable() []method {
	return []method{
		{Method: Method{"auto", "the best estimates", nil}, build: firstMerge},
		{Method: Method{"merge", "near-optimal squared error in linear time", []string{"delta", "gamma"}}, build: firstMerge},
		{Method: Method{"vopt", "the least squared error, in quadratic time", nil}, build: firstOptimal},
	}
}

// Methods lists every method, the default first.
func Methods() []Method {
	var methods []Method
	for _, m := range methodTable() {
		methods = append(methods, m.Method)
	}
	return methods
}

func findMethod(name string) (method, error) {
	var names []string
	for _, m := range methodTable() {
		if m.Name == cmp.Or(name, defaultMethod) {
			return m, nil
		}
		names = append(names, m.Name)
	}
	return method{}, fmt.Errorf("unknown method %q: choose one of %s", name, strings.Join(names, ", "))
}

func methodsTaking(option string) string {
	var names []string
	for _, m := range methodTable() {
		if slices.Contains(m.Options, option) {
			names = append(names, m.Name)
		}
	}
	return strings.Join(names, ", ")
}
