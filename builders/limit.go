package builders

import "fmt"

// TooSlowError says that a method was refused because it would run for too long.
type TooSlowError struct {
	Method          string
	Values, Buckets int
	// Limit is the most values that the method takes with these options.
	Limit int
	// Faster is a similar method that can take the column.
	Faster string
}

func (e *TooSlowError) Error() string {
	return fmt.Sprintf("method %s would take too long on %d distinct values: with %d buckets it takes at most %d; "+
		"coarsen the input with --coarsen %d, or use the faster --method %s", e.Method, e.Values, e.Buckets, e.Limit, e.Limit, e.Faster)
}
