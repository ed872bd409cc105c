// Package gallop searches outwards from a point, in time logarithmic in the distance covered.
package gallop

// Last returns the largest i in [from, limit] that is ok. It takes from to be
// ok, and everything after the first failure to fail.
func Last(from, limit int, ok func(int) bool) int {
	step := 1
	for ; from+step <= limit && ok(from+step); step *= 2 {
		from += step
	}
	for step /= 2; step > 0; step /= 2 {
		if from+step <= limit && ok(from+step) {
			from += step
		}
	}
	return from
}
