package tune

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/pghisto/pghisto/internal/tune/timing"
)

const (
	// A new plan is stopped after timeoutFactor times the old one's time, and timeoutSlack for a busy moment.
	timeoutFactor, timeoutSlack = 2, 250 * time.Millisecond
	// The old plan is stopped once it has taken provenFactor times as long as the new one, and provenSlack. That is proof enough.
	provenFactor, provenSlack = 4, time.Second
	// longRun is a run that is not made twice to be sure, nor under a trial's locks if it can be made outside.
	longRun = 2 * time.Second
)

// effect is what a set of remedies does to one query.
type effect struct {
	// explained has the rows of a run, if the plan has been run.
	explained
	changed bool
	// race names its runs among the query's races.
	race    string
	verdict timing.Verdict
	// before and after are milliseconds, planning included.
	before, after float64
	// runs is how often each plan was timed.
	runs int
	// failure says why the new plan gave no time.
	failure string
}

// saving returns the milliseconds that are saved. Only a proved gain counts, and every seeming loss.
func (e effect) saving() float64 {
	if e.verdict == timing.Faster {
		return e.before - e.after
	}
	return min(e.before-e.after, 0)
}

// losesByPlanning reports whether it is planning that keeps q from being faster, or makes it slower.
func (e effect) losesByPlanning(q *query) bool {
	added := e.planning - q.planned.planning
	if e.verdict == timing.Slower {
		return e.failure == "" && e.after-added <= q.tolerance().Above(e.before)
	}
	return e.verdict == timing.Same && e.changed && timing.Gain.Above(e.after-added) < e.before
}

// share returns the part of the old time that is left, as far as a gain is proved.
func (e effect) share() float64 {
	if e.verdict == timing.Faster {
		return e.after / e.before
	}
	return 1
}

// race holds the times of executing a new plan of a query, and the old one in turn with it.
type race struct {
	timing.Race
	// first is the new plan's first run, which only warms the caches.
	first *explained
	// timeouts counts the new plan's latest runs that did not finish.
	timeouts int
	// cutShort says that some of the old plan's times are only lower bounds.
	cutShort bool
	failure  string
}

// tolerance returns how much slower q may seem.
func (q *query) tolerance() timing.Margin {
	if q.origin == nil && q.onlyPlanned == "" {
		return timing.Loss
	}
	// Its real time is unknown, or nobody may ever ask for these constants. Either way some more planning is no reason to give up a gain.
	margin := timing.Margin{Factor: 1.25, Millis: 1}
	if q.origin != nil {
		const shareOfOrigin = 0.01
		margin.Millis = max(margin.Millis, shareOfOrigin*q.origin.millis())
	}
	return margin
}

// assess replans q in a trial, and if its plan has changed runs both plans until there is a verdict.
func (t *tuner) assess(ctx context.Context, tr *trial, q *query) (effect, error) {
	planned, err := t.replan(ctx, tr, q)
	if failure := failureOf(err); failure != "" {
		return effect{verdict: timing.Slower, failure: "could not be planned: " + failure}, nil
	} else if err != nil {
		return effect{}, err
	}
	e := effect{explained: planned, changed: planned.identity != q.planned.identity, verdict: timing.Same}
	e.race = planned.identity
	if unseen := tr.remedies.on(q.hidden); len(unseen) > 0 {
		// The plans inside a function are not shown, so they count as changed.
		e.changed, e.race = true, e.race+unseen.String()
	}
	plansSlower := planned.planning > q.tolerance().Above(q.planned.planning)
	if len(q.runs) == 0 && q.onlyPlanned == "" && (e.changed || plansSlower) {
		if err := tr.outside(ctx, t.timeoutOf(q), func(ctx context.Context) error { return t.runFirst(ctx, q) }); err != nil {
			return e, err
		}
	}
	e.before, e.after = q.millis(), q.millis()-q.planned.planning+planned.planning
	if e.changed && q.onlyPlanned == "" {
		if q.races[e.race] == nil {
			q.races[e.race] = &race{}
		}
		return t.finishRace(ctx, tr, q, q.races[e.race], e)
	}
	if e.after > q.tolerance().Above(e.before) {
		e.verdict = timing.Slower
	}
	return e, nil
}

// replan returns q's plan in a trial, with its least planning time. Where that
// seems to have risen enough to matter, it plans several times in turn with and without.
func (t *tuner) replan(ctx context.Context, tr *trial, q *query) (explained, error) {
	const mostTurns, negligibleShare = 9, 0.02
	best, err := tr.explain(ctx, q, planOnly, t.Timeout)
	start := time.Now()
	for turn := 0; err == nil && turn < mostTurns && time.Since(start) < longRun; turn++ {
		if best.planning-q.planned.planning <= negligibleShare*max(q.millis(), q.tolerance().Millis) {
			break
		}
		// The first time, the catalog's caches were cold, and that is the usual reason.
		if turn > 0 {
			usual, err := t.explainAsUsual(ctx, q, planOnly, t.Timeout, nil)
			if err != nil {
				return best, err
			}
			q.planned.planning = min(q.planned.planning, usual.planning)
		}
		var again explained
		again, err = tr.explain(ctx, q, planOnly, t.Timeout)
		best.planning = min(best.planning, again.planning)
	}
	return best, err
}

// finishRace completes an effect that has the new plan and its planning time.
func (t *tuner) finishRace(ctx context.Context, tr *trial, q *query, r *race, e effect) (effect, error) {
	for {
		total := timing.Race{Before: plus(r.Before, q.planned.planning), After: plus(r.After, e.planning)}
		if r.first != nil {
			e.plan = r.first.plan
		}
		if r.failure != "" {
			e.verdict, e.failure = timing.Slower, r.failure
			if q.timedOut && q.origin != nil {
				e.verdict = timing.Same // Neither plan copes with these constants.
			}
			return e, nil
		}
		e.verdict = total.Verdict(q.tolerance())
		if e.verdict == timing.Undecided && q.origin != nil && total.IsWellAhead() {
			e.verdict = timing.Same // With other constants no gain is claimed, so none needs proof.
		}
		if e.verdict != timing.Undecided {
			e.after, e.runs = timing.Typical(total.After), len(r.After)
			e.before = timing.Typical(total.Before)
			if r.cutShort {
				e.before = max(e.before, q.millis())
			}
			return e, nil
		}
		if tr.screening && q.isHopeless(total.After) {
			e.after = timing.Typical(total.After)
			e.verdict = timing.Same
			if e.after > q.tolerance().Above(e.before) {
				e.verdict = timing.Slower
			}
			return e, nil
		}
		if err := t.runNext(ctx, tr, q, r); err != nil {
			return e, err
		}
	}
}

// isHopeless reports whether a new plan's runs are long and show no gain. More of them would cost more than they could find.
func (q *query) isHopeless(runs []float64) bool {
	if len(runs) == 0 {
		return false
	}
	best := slices.Min(runs)
	return duration(best) > longRun && timing.Gain.Above(best) >= q.millis()
}

func plus(runs []float64, millis float64) []float64 {
	sums := slices.Clone(runs)
	for i := range sums {
		sums[i] += millis
	}
	return sums
}

// runNext runs the plan whose turn it is.
func (t *tuner) runNext(ctx context.Context, tr *trial, q *query, r *race) error {
	if len(r.Before) >= len(r.After) {
		if err := tr.checkTime(); err != nil {
			return err
		}
		return t.runNew(ctx, tr, q, r)
	}
	limit := min(provenFactor*duration(slices.Max(r.After)+q.planned.planning)+provenSlack, t.timeoutOf(q))
	return tr.outside(ctx, min(limit, duration(q.millis())), func(ctx context.Context) error {
		e, err := t.explainAsUsual(ctx, q, run, limit, nil)
		switch {
		case isTimeout(err):
			r.Before, r.cutShort = append(r.Before, millisOf(limit)), true
		case failureOf(err) != "":
			r.failure = "could not be compared: " + failureOf(err)
		case err != nil:
			return err
		case q.timedOut:
			// It was only cold, or the machine busy.
			q.runs, q.timedOut = []float64{e.execution}, false
			r.Before = append(r.Before, e.execution)
		default:
			r.Before, q.runs = append(r.Before, e.execution), append(q.runs, e.execution)
		}
		return nil
	})
}

func (t *tuner) runNew(ctx context.Context, tr *trial, q *query, r *race) error {
	// The latest run tells how busy the machine is now.
	limit := timeoutFactor*duration(max(q.millis(), q.runs[len(q.runs)-1])) + timeoutSlack
	if q.timedOut {
		limit = t.timeoutOf(q)
	}
	e, err := tr.explain(ctx, q, run, limit)
	switch {
	case isTimeout(err):
		r.After = append(r.After, millisOf(limit))
		r.timeouts++
		if r.timeouts > 1 || limit > timeoutFactor*longRun {
			r.failure = "did not finish in " + Millis(millisOf(limit))
		}
	case failureOf(err) != "":
		r.failure = "failed: " + failureOf(err)
	case err != nil:
		return err
	case r.first == nil && duration(e.execution) < longRun:
		r.first, r.timeouts = &e, 0
	default:
		r.first, r.timeouts = &e, 0
		r.After = append(r.After, e.execution)
	}
	return nil
}

// timeoutOf returns how long q may run without any remedy.
func (t *tuner) timeoutOf(q *query) time.Duration {
	if q.origin == nil {
		return t.Timeout
	}
	return min(t.Timeout, provenFactor*duration(q.origin.millis())+provenSlack)
}

// errResume ends a trial that has held its locks for long enough. Its work goes on in another.
var errResume = errors.New("the trial is to be resumed")
