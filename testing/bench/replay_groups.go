package main

func init() {
	suites["replay-groups"] = benchReplay([]string{"posts", "flights"},
		growingPosts.narrowedTo(dayAndKey("owneruserid")), growingFlights.narrowedTo(dayAndKey("origin")), staysShape, tenantsShape)
}

// dayAndKey asks for a key's rows on a day, since it, and until it.
func dayAndKey(key string) subject {
	return subject{[]string{"day", key}, []string{
		"day = %s AND " + key + " = %s",
		"day >= %s AND " + key + " = %s",
		"day <= %s AND " + key + " = %s",
	}}
}

// narrowedTo returns the table with only a group's columns, none of them indexed.
func (t changingTable) narrowedTo(group subject) changingTable {
	t.columns = group.columns
	t.indexed = nil
	t.subjects = []subject{group}
	return t
}

// staysShape has intervals of up to half a day, which arrive as they start.
var staysShape = changingTable{
	name:       "stays",
	history:    generated("NULL::bigint AS gone, moment AS starts, moment + chance * interval '12 hours' AS ends"),
	firstShare: shapeFirstShare,
}.narrowedTo(subject{[]string{"starts", "ends"}, []string{
	"starts <= %[1]s AND ends >= %[1]s",
	"starts <= %[2]s AND ends >= %[1]s",
	"starts >= %[1]s AND ends <= %[2]s",
}})

// tenantsShape gains a tenant every second day of 500 rows. Each is active for 40 days, and most at first.
var tenantsShape = changingTable{
	name: "tenants",
	history: generated(`NULL::bigint AS gone, date '2024-01-01' + (place / 500)::int AS day,
		left(md5((place / 1000 - floor(20 * chance ^ 2))::text), 8) AS tenant`),
	firstShare: shapeFirstShare,
}.narrowedTo(dayAndKey("tenant"))
