package store

const (
	// DefaultStaleShare and staleRows are autovacuum's default thresholds for ANALYZE.
	DefaultStaleShare = 0.1
	staleRows         = 50
)

// ChangedSince returns the rows that changed between two of the server's counts. It allows for their having been reset.
func ChangedSince(now, then int64) int64 {
	if now < then {
		return now
	}
	return now - then
}

// IsStale reports whether so many changes outdate a histogram of that many rows.
func IsStale(changed int64, rows, share float64) bool { return float64(changed) > staleRows+share*rows }
