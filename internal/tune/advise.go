package tune

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/pghisto/pghisto/internal/advice"
	"github.com/pghisto/pghisto/internal/store"
	"github.com/pghisto/pghisto/internal/tune/timing"
	"github.com/pghisto/pghisto/pgsource"
)

// risky is the least gain for which a plan is fixed, or the planner is told something false.
var risky = timing.Margin{Factor: 1.3, Millis: timing.Gain.Millis}

func (t *tuner) isWorthRisk(q *query, e effect) bool {
	return risky.Above(e.share()*q.millis()) < t.effects[q].share()*q.millis()
}

// detours are settings under which the planner avoids the choices that a wrong estimate
// of a join leads to. They reach plans that no statistics can, as where a foreign key decides the estimate.
var detours = [][]string{
	{"enable_nestloop = off"},
	{"enable_nestloop = off", "enable_mergejoin = off"},
	{"enable_hashjoin = off", "enable_mergejoin = off"},
	{"enable_mergejoin = off", "enable_material = off", "enable_memoize = off"},
	{"random_page_cost = 16"},
	{"enable_seqscan = off"},
}

// candidate is a plan that may be kept as advice, with the milliseconds that it took once.
type candidate struct {
	advice string
	millis float64
}

// shortlist notes a plan that was fast, and whose statistics or settings are not to stay.
func (q *query) shortlist(e explained, millis float64) {
	isKnown := slices.ContainsFunc(q.candidates, func(c candidate) bool { return c.advice == e.advice })
	if e.advice != "" && !isKnown {
		q.candidates = append(q.candidates, candidate{e.advice, millis})
	}
}

// findAdvisor finds out whether plans can be kept as advice.
func (t *tuner) findAdvisor(ctx context.Context) error {
	return t.usual.Inspect(ctx, func(tx *pgsource.Tx) error {
		stash, err := advice.ReadStash(ctx, tx)
		t.version = tx.Version
		t.noAdvice = stash.Obstacle()
		return err
	})
}

// advise keeps the fastest plan found for q that all queries of its id bear, with any constants.
func (t *tuner) advise(ctx context.Context, q *query) error {
	if t.noAdvice != "" || q.planned.queryID == 0 {
		return nil
	}
	if err := t.takeDetours(ctx, q); err != nil {
		return err
	}
	const mostOffers = 3
	slices.SortStableFunc(q.candidates, func(a, b candidate) int { return cmp.Compare(a.millis, b.millis) })
	for _, c := range q.candidates[:min(len(q.candidates), mostOffers)] {
		s, err := t.screen(ctx, q, remedies{t.adviceFor(q, c.advice)}, false)
		if err != nil {
			return err
		}
		if t.improves(q, s.effect) && !t.isWorthRisk(q, s.effect) {
			t.record(q, s, "that is too little to fix a plan for")
			continue
		}
		if kept, err := t.offer(ctx, q, s); kept || err != nil {
			return err
		}
	}
	return nil
}

func (t *tuner) adviceFor(q *query, text string) *remedy {
	s := t.subjectCalled(fmt.Sprintf("query %d", q.planned.queryID))
	s.queryID = q.planned.queryID
	return &remedy{subject: s, way: advised, advice: text, keptFor: q}
}

// takeDetours runs each new plan that a detour leads to once, for no longer than it may take to be worth keeping.
func (t *tuner) takeDetours(ctx context.Context, q *query) error {
	if len(q.result.Diagnosis.Joins) == 0 && !q.timedOut {
		return nil
	}
	present := t.effects[q].share() * q.millis()
	seen := []string{q.planned.identity}
	left := detours
	return t.try(ctx, t.kept.concerning(q), nil, func(ctx context.Context, tr *trial) error {
		for ; len(left) > 0; left = left[1:] {
			if err := tr.checkTime(); err != nil {
				return err
			}
			diverted := q.under(advice.Steering("")...)
			for _, setting := range left[0] {
				diverted = diverted.under("SET LOCAL " + setting)
			}
			planned, err := diverted.explain(ctx, tr.tx, planWithAdvice, t.Timeout, nil)
			if err != nil {
				return err
			}
			if slices.Contains(seen, planned.identity) {
				continue
			}
			seen = append(seen, planned.identity)
			ran, err := diverted.explain(ctx, tr.tx, run, duration(present), nil)
			if err != nil && failureOf(err) == "" {
				return err
			}
			if millis := ran.planning + ran.execution; err == nil && timing.Gain.Above(millis) < present {
				q.shortlist(planned, millis)
			}
		}
		return nil
	})
}

// stashAdvice records the kept advice under the name of a tuning, and gives it to the server.
func (t *tuner) stashAdvice(ctx context.Context, tx *pgsource.Tx, name string) error {
	kept := t.kept.where((*remedy).isAdvice)
	if len(kept) == 0 {
		return nil
	}
	if _, err := store.EnsureSchema(ctx, tx, store.InPassing); err != nil {
		return err
	}
	if err := advice.Lock(ctx, tx); err != nil {
		return err
	}
	for _, r := range kept {
		q := r.keptFor
		p, err := q.planAdvised(ctx, tx, r.advice, t.Timeout)
		if err != nil {
			return err
		}
		p.Tuning = name
		p.AppliedAt = time.Now()
		p.Statement = advice.Statement{Source: q.Source(), SQL: q.SQL, Preparation: q.Preparation, Execution: q.Execution, Role: q.Role, Settings: q.Settings}
		if err := advice.Save(ctx, tx, p); err != nil {
			return err
		}
	}
	return advice.Sync(ctx, tx)
}

// planAdvised returns what the planner makes of q under the advice. It does not run it.
func (q *query) planAdvised(ctx context.Context, tx *pgsource.Tx, text string, limit time.Duration) (advice.Plan, error) {
	usual, err := q.under(advice.Steering("")...).explain(ctx, tx, planOnly, limit, nil)
	if err != nil {
		return advice.Plan{}, err
	}
	followed, err := q.under(advice.Steering(text)...).explain(ctx, tx, planWithAdvice, limit, nil)
	if err != nil {
		return advice.Plan{}, err
	}
	ratio := (1 + followed.plan.Root.Cost) / (1 + usual.plan.Root.Cost)
	return advice.Plan{QueryID: usual.queryID, Advice: text, Outline: followed.advice, CostRatio: ratio}, nil
}
