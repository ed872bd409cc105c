package main

import "fmt"

func init() {
	suites["replay"] = benchReplay([]string{"posts", "flights"}, growingPosts, growingFlights)
	suites["replay-held-out"] = benchReplay([]string{"users", "badges"}, growingUsers, growingBadges)
}

// realFirstShare of a real table is there at the start.
const realFirstShare = 0.64

var (
	growingPosts = changingTable{
		name:       "posts",
		history:    arrivingBy("creationdate, id", "SELECT id, creationdate, creationdate::date AS day, owneruserid, score FROM posts"),
		columns:    []string{"id", "creationdate", "day", "owneruserid", "score"},
		indexed:    []string{"id", "day"},
		firstShare: realFirstShare,
	}
	growingFlights = changingTable{
		name:       "flights",
		history:    arrivingBy("departed, origin, delay", "SELECT departed, departed::date AS day, origin, delay FROM flights WHERE distance % 8 = 0"),
		columns:    []string{"departed", "day", "origin", "delay"},
		indexed:    []string{"departed"},
		firstShare: realFirstShare,
	}
	// The forecast was not developed on these two, and is not to be.
	growingUsers = changingTable{
		name:       "users",
		history:    arrivingBy("creationdate, id", "SELECT id, creationdate, reputation, views FROM users"),
		columns:    []string{"id", "creationdate", "reputation", "views"},
		indexed:    []string{"id"},
		firstShare: realFirstShare,
	}
	growingBadges = changingTable{
		name:       "badges",
		history:    arrivingBy("awarded, id", "SELECT id, date AS awarded, date::date AS day, userid FROM badges"),
		columns:    []string{"id", "awarded", "day", "userid"},
		indexed:    []string{"id", "userid"},
		firstShare: realFirstShare,
	}
)

// arrivingBy returns the history in which a query's rows arrive in an order and stay. The order must leave no ties that matter.
func arrivingBy(order, query string) string {
	return fmt.Sprintf("SELECT row_number() OVER (ORDER BY %s) AS place, NULL::bigint AS gone, * FROM (%s) q", order, query)
}
