package gallop

import "testing"

func TestFindsTheLastWithinTheLimit(t *testing.T) {
	const from = 3
	for limit := from; limit < 40; limit++ {
		for last := from; last < 45; last++ {
			got := Last(from, limit, func(i int) bool {
				if i <= from || i > limit {
					t.Fatalf("asked about %d, outside (%d, %d]", i, from, limit)
				}
				return i <= last
			})
			if got != min(last, limit) {
				t.Errorf("limit %d, last %d: got %d", limit, last, got)
			}
		}
	}
}
