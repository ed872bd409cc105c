package pgsource

import (
	"context"
	"errors"
	"net/url"
	"strings"
)

// Login is what psql's flags say about a connection.
type Login struct {
	// DSN is as in [Connect]. What it says comes before Host, Port and User, as in psql.
	DSN              string
	Host, Port, User string
	// Password, unless empty, comes before any other.
	Password string
}

// Connect is [Connect] with the login's settings.
func (l Login) Connect(ctx context.Context) (*Conn, error) {
	config, err := l.config()
	if err != nil {
		return nil, err
	}
	return connect(ctx, config, DefaultLockTimeout)
}

// WantsPassword reports whether err is a server's refusal of a role for which no password was known.
func WantsPassword(err error) (role string, wanted bool) {
	failure, found := errors.AsType[*ConnectError](err)
	if !found || failure.config.Password != "" {
		return "", false
	}
	return failure.config.User, SQLState(err) == codeBadPassword
}

func isDatabaseName(dsn string) bool {
	return !strings.Contains(dsn, "=") && !strings.Contains(dsn, "://")
}

var settingEscapes = strings.NewReplacer(`\`, `\\`, `'`, `\'`)

// settings returns a connection string with all but the password and a bare database name.
func (l Login) settings() string {
	flags := [][2]string{{"host", l.Host}, {"port", l.Port}, {"user", l.User}}
	if strings.Contains(l.DSN, "://") {
		return addToURL(l.DSN, flags)
	}
	// Of two settings, the later counts.
	var settings string
	for _, flag := range flags {
		if flag[1] != "" {
			settings += flag[0] + "='" + settingEscapes.Replace(flag[1]) + "' "
		}
	}
	if isDatabaseName(l.DSN) {
		return settings
	}
	return settings + l.DSN
}

func addToURL(dsn string, flags [][2]string) string {
	u, err := url.Parse(dsn)
	if err != nil {
		return dsn
	}
	own := map[string]string{"host": u.Hostname(), "port": u.Port(), "user": u.User.Username()}
	separator := "?"
	if strings.Contains(dsn, "?") {
		separator = "&"
	}
	for _, flag := range flags {
		if name := flag[0]; flag[1] != "" && own[name] == "" && !u.Query().Has(name) {
			dsn += separator + name + "=" + strings.ReplaceAll(url.QueryEscape(flag[1]), "+", "%20")
			separator = "&"
		}
	}
	return dsn
}
