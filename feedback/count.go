package feedback

import "math"

const (
	// maxSlack is the largest share of a count that may be rounding. Smaller
	// errors vanish beside those of any histogram.
	maxSlack = 0.01
	// leaderShare is what the planner takes off the leader's part of a parallel
	// scan for each worker that it has to serve.
	leaderShare = 0.3
)

// shares returns how many of a scan's loops make up one pass over the table.
// Parallel workers split a pass; any other loop repeats it.
func (s scan) shares() float64 {
	if s.Parallel {
		return s.Loops
	}
	return 1
}

func readCount(r *Record, s scan) {
	if s.Parallel && s.gather != nil && r.PlannedRows != Unknown {
		workers := s.gather.Workers
		r.PlannedRows = math.Round(r.PlannedRows * (workers + max(0, 1-leaderShare*workers)))
	}
	if s.Loops <= 0 {
		return
	}
	r.Rows = math.Round(s.Rows * s.shares())
	switch {
	case !s.Parallel:
		// Loops of one constant predicate agree, so a fraction shows that some did not finish.
		if r.Rows != s.Rows {
			r.Refuse(Repeated, "")
		}
	case s.gather == nil:
		r.Refuse(StoppedEarly, "this is one parallel worker's part")
	case s.gather.Loops != 1:
		r.Refuse(Repeated, "")
	default:
		r.Slack = roundingSlack(s)
		if r.Slack > 0 && s.parent == s.gather && s.gather.Filter == "" && s.stoppedBy == "" {
			r.Rows, r.Slack = s.gather.Rows, 0 // the Gather counted them one by one
		}
		if r.Slack > maxSlack*r.Rows {
			r.Refuse(Rounded, "")
		}
	}
}

// roundingSlack returns by how many rows the printed average times the loops can be off.
func roundingSlack(s scan) float64 {
	unit := 1.0
	if s.Decimals {
		unit = 0.01
	}
	return math.Floor(s.Loops * unit / 2)
}
