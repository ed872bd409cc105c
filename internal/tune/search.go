package tune

import (
	"context"
	"fmt"
	"slices"

	"github.com/pghisto/pghisto/internal/diagnose"
	"github.com/pghisto/pghisto/internal/tune/timing"
)

// mostRounds bounds how often the search follows a query's new plan to the next wrong estimate.
const mostRounds = 3

// mend looks for remedies that make one query faster, and keeps those that the whole workload bears.
// True statistics come first, since they serve any query and follow the data.
func (t *tuner) mend(ctx context.Context, q *query) error {
	if len(t.kept.concerning(q).where((*remedy).isAdvice)) > 0 {
		// Statistics no longer decide its plan. Only other advice could, and only if this gains it nothing.
		if t.effects[q].verdict == timing.Faster {
			return nil
		}
		return t.advise(ctx, q, *q.result.Diagnosis)
	}
	d, err := t.presentDiagnosis(ctx, q)
	adviceOnly := t.canAdvise(q) && t.isCrowded(q)
	if err == nil && !adviceOnly {
		d, err = t.mendTruly(ctx, q, d)
	}
	switch {
	case err != nil || t.isMended(q):
		return err
	case t.canAdvise(q):
		return t.advise(ctx, q, d)
	}
	return t.mendJoins(ctx, q, d.Joins)
}

// mendTruly tries the true statistics of q's suspects, and returns the diagnosis of the plan that q is left with.
func (t *tuner) mendTruly(ctx context.Context, q *query, d diagnose.Diagnosis) (_ diagnose.Diagnosis, err error) {
	suspects := d.Suspects()
	before := t.effects[q].race
	for _, w := range trueWays {
		if w.small && !q.plansTooSlowly {
			continue
		}
		if suspects, err = t.mendVia(ctx, q, suspects, w); err != nil {
			return d, err
		}
	}
	if t.effects[q].race == before {
		return d, nil
	}
	return t.presentDiagnosis(ctx, q)
}

// isMended reports whether what is left of q's time is not worth another remedy.
func (t *tuner) isMended(q *query) bool {
	const littleMillis, littleShare = 1, 0.02
	e := t.effects[q]
	return e.verdict == timing.Faster && (e.after < littleMillis || e.share() < littleShare)
}

// presentDiagnosis is of the plan that q has under the remedies kept so far.
func (t *tuner) presentDiagnosis(ctx context.Context, q *query) (diagnose.Diagnosis, error) {
	switch {
	case !t.effects[q].changed:
		return *q.result.Diagnosis, nil
	case t.isMended(q):
		return diagnose.Diagnosis{}, nil
	}
	s, err := t.screen(ctx, q, nil, true)
	return s.diagnosis, err
}

// mendVia tries the remedies of one way. It returns what is then left to suspect.
func (t *tuner) mendVia(ctx context.Context, q *query, suspects []diagnose.Suspect, w way) ([]diagnose.Suspect, error) {
	var tried remedies
	for range mostRounds {
		pool, err := t.remediesFor(ctx, suspects, w)
		pool = pool.without(t.kept...)
		fresh := pool.without(tried...)
		if err != nil || len(fresh) == 0 {
			return suspects, err
		}
		tried = append(tried, fresh...)
		t.Notef("%s: trying %s", q.Source(), pool)
		together, err := t.screen(ctx, q, pool, true)
		if err != nil || !together.moved {
			// Where all of them leave the plan as it is, fewer could change it only by a lucky error.
			t.record(q, together, "")
			return suspects, err
		}
		kept, err := t.choose(ctx, q, together, fresh)
		if err != nil {
			return nil, err
		}
		if kept {
			d, err := t.presentDiagnosis(ctx, q)
			if err != nil {
				return nil, err
			}
			suspects = d.Suspects()
		} else {
			// The new plan may be slow for an estimate that did not matter before.
			suspects = slices.Concat(suspects, together.diagnosis.Suspects())
		}
	}
	return suspects, nil
}

// choose keeps the fewest of the remedies that do as well as all together, or else one that does well alone.
func (t *tuner) choose(ctx context.Context, q *query, together screening, fresh remedies) (kept bool, err error) {
	fewest := together
	if t.improves(q, together.effect) {
		if fewest, err = t.narrow(ctx, q, together); err != nil {
			return false, err
		}
	}
	if kept, err = t.offer(ctx, q, fewest); kept || err != nil {
		return kept, err
	}
	for _, r := range fresh {
		if len(fewest.added) == 1 && fewest.added[0] == r {
			continue
		}
		t.Notef("%s: trying only %s", q.Source(), r)
		alone, err := t.screen(ctx, q, remedies{r}, false)
		if err == nil && alone.moved {
			kept, err = t.offer(ctx, q, alone)
		}
		if kept || err != nil {
			return kept, err
		}
	}
	return false, nil
}

// narrow leaves out every remedy that the gain does not need, the least likely first.
func (t *tuner) narrow(ctx context.Context, q *query, all screening) (screening, error) {
	fewest := all
	for _, r := range slices.Backward(all.added) {
		if len(fewest.added) == 1 {
			break
		}
		fewer, err := t.screen(ctx, q, fewest.added.without(r), false)
		if err != nil {
			return fewest, err
		}
		if t.improves(q, fewer.effect) && !q.loses(all.effect, fewer.effect) {
			fewest = fewer
		}
	}
	return fewest, nil
}

// improves reports whether q is faster with that effect than with the remedies kept so far.
func (t *tuner) improves(q *query, e effect) bool { return q.isClearlyFaster(e, t.effects[q]) }

// isClearlyFaster compares two effects by their shares, as each was raced at another time.
func (q *query) isClearlyFaster(a, b effect) bool {
	return timing.Gain.Above(a.share()*q.millis()) < b.share()*q.millis()
}

// loses reports whether q is clearly slower without some remedy. If its plan is the same, that can only be noise.
func (q *query) loses(with, without effect) bool {
	return with.race != without.race && q.isClearlyFaster(with, without)
}

// screening is what some remedies, on top of those kept, do to one query.
type screening struct {
	added remedies
	effect
	// moved says that the plan is not the one that it has with the kept remedies alone.
	moved bool
	// diagnosis is of the new plan, if one was asked for.
	diagnosis diagnose.Diagnosis
}

// screen tries remedies on one query alone.
func (t *tuner) screen(ctx context.Context, q *query, added remedies, diagnosing bool) (s screening, err error) {
	s.added = added
	err = t.try(ctx, t.kept.concerning(q).with(added), nil, func(ctx context.Context, tr *trial) error {
		tr.screening = true
		if s.effect, err = t.assess(ctx, tr, q); err != nil || s.plan == nil {
			return err
		}
		present := t.effects[q]
		s.moved = s.changed != present.changed || s.changed && s.race != present.race
		if t.canAdvise(q) && t.improves(q, s.effect) {
			described, err := tr.explain(ctx, q, planWithAdvice, t.Timeout)
			if err != nil {
				return err
			}
			s.advice = described.advice
		}
		if !diagnosing || !s.moved && len(added) > 0 {
			return nil
		}
		s.diagnosis, err = q.diagnose(ctx, tr.tx, s.plan)
		return err
	})
	return s, err
}

// offer keeps the remedies of a screening if they improve its query, and the workload bears them.
func (t *tuner) offer(ctx context.Context, q *query, s screening) (kept bool, err error) {
	if !t.improves(q, s.effect) {
		t.record(q, s, "")
		q.plansTooSlowly = q.plansTooSlowly || s.losesByPlanning(q)
		return false, nil
	}
	// The best of many races may have been luck, and so may ANALYZE's sample. So it has to win again.
	delete(q.races, s.race)
	set := t.kept.with(s.added)
	v, err := t.verify(ctx, set, q)
	if err != nil {
		return false, err
	}
	if v.objection == "" && totalSaving(v.effects) <= totalSaving(t.effects) {
		v.objection = "other queries lose as much as this one gains"
	}
	t.record(q, s, v.objection)
	if v.objection != "" {
		q.shortlist(s.advice, s.after)
		q.plansTooSlowly = q.plansTooSlowly || v.isAboutPlanning
		return false, nil
	}
	t.kept, t.effects = set, v.effects
	for _, r := range s.added {
		r.keptFor = q
	}
	t.Notef("%s: %s to %s with %s", q.Source(), Millis(v.effects[q].before), Millis(v.effects[q].after), s.added)
	return true, nil
}

// record notes an attempt in q's result. objection is why a gain was not kept.
func (t *tuner) record(q *query, s screening, objection string) {
	if len(s.added) == 0 || s.plan == nil && s.failure == "" {
		return
	}
	a := Attempt{Remedies: s.added.String()}
	switch {
	case objection != "":
		a.Result = fmt.Sprintf("it took %s instead of %s, but %s", Millis(s.after), Millis(s.before), objection)
	case t.improves(q, s.effect):
		a.Kept, a.Result = true, fmt.Sprintf("it took %s instead of %s", Millis(s.after), Millis(s.before))
	case s.failure != "":
		a.Result = "the new plan " + s.failure
	case !s.moved:
		a.Result = "the plan stays the same"
	case s.verdict == timing.Slower:
		a.Result = fmt.Sprintf("the new plan is slower: %s instead of %s", Millis(s.after), Millis(s.before))
	default:
		a.Result = "the plan changes, and is not clearly faster"
	}
	if s.moved && s.verdict == timing.Slower {
		q.result.SlowerPlan = s.plan
	}
	q.result.Attempts = append(q.result.Attempts, a)
}

// prune drops the remedies that later ones have made needless.
func (t *tuner) prune(ctx context.Context) error {
	// The last was needed when all others were there.
	for _, r := range t.kept[:max(len(t.kept)-1, 0)] {
		v, err := t.verify(ctx, t.kept.without(r), nil)
		if err != nil {
			return err
		}
		if v.objection == "" {
			t.kept, t.effects = t.kept.without(r), v.effects
		}
	}
	return nil
}
