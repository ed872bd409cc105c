package integration

import (
	byteorder "encoding/binary"
	"fmt"
	"io"
	"net"
	"strings"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pghisto/pghisto/testing/pgtest"
)

// cutter is a proxy on loopback that breaks a connection at a chosen request.
type cutter struct {
	dsn string

	mu sync.Mutex
	// left counts down the requests to the break. At 0 there is none.
	left  int
	fault fault
	// last is the request at which the connection broke.
	last string
}

// fault is how a connection breaks.
type fault struct {
	// query, if set, is how the requests that count begin.
	query string
	// delivered says that the server still gets the request, whose answer is lost.
	delivered bool
	// before runs while the client waits for that answer.
	before func()
}

// newCutter starts a proxy to db that lasts as long as the test.
func newCutter(t *testing.T, db *pgtest.DB) *cutter {
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = listener.Close() })
	config := db.Conn.Config()
	network, address := pgconn.NetworkAddress(config.Host, config.Port)
	c := &cutter{dsn: dsnThrough(db, listener.Addr())}
	go func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			go func() {
				defer client.Close()
				if server, err := new(net.Dialer).DialContext(t.Context(), network, address); err == nil {
					defer server.Close()
					c.relay(client, server)
				}
			}()
		}
	}()
	return c
}

// dsnThrough returns the superuser's connection string for db by way of another address.
func dsnThrough(db *pgtest.DB, address net.Addr) string {
	host, port, _ := net.SplitHostPort(address.String())
	quote := strings.NewReplacer(`\`, `\\`, `'`, `\'`).Replace
	config := db.Conn.Config()
	return fmt.Sprintf("host=%s port=%s sslmode=disable dbname=%s user='%s' password='%s'", host, port, db.Name, quote(config.User), quote(config.Password))
}

// breakAt sets the fault for the n-th request from now.
func (c *cutter) breakAt(n int, f fault) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.left = n
	c.fault = f
	c.last = ""
}

// brokeAt returns the request at which the connection broke, or "" if it has not.
func (c *cutter) brokeAt() string {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.last
}

// due counts a message that makes the server act: a query, or the execution of a statement.
func (c *cutter) due(message []byte) (fault, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if message[0] != 'Q' && message[0] != 'E' || c.left == 0 || !strings.HasPrefix(string(message[5:]), c.fault.query) {
		return fault{}, false
	}
	c.left--
	if c.left == 0 {
		c.last = fmt.Sprintf("%c %.60s", message[0], strings.Trim(string(message[5:]), "\x00"))
	}
	return c.fault, c.left == 0
}

func (c *cutter) relay(client, server net.Conn) {
	answered := make(chan struct{})
	go func() {
		defer close(answered)
		_, _ = io.Copy(client, server) // It ends when either side does.
		_ = client.Close()
	}()
	// The first message has no type byte.
	for typeBytes := 0; ; typeBytes = 1 {
		message, err := readWireMessage(client, typeBytes)
		if err != nil {
			return
		}
		f, due := c.due(message)
		if !due {
			_, _ = server.Write(message) // A failure shows in the copy above.
			continue
		}
		if f.before != nil {
			f.before()
		}
		_ = client.Close()
		if f.delivered {
			const sync = "S\x00\x00\x00\x04"
			_, _ = server.Write(append(message, sync...))
			<-answered
		}
		return
	}
}

func readWireMessage(r io.Reader, typeBytes int) ([]byte, error) {
	const lengthBytes = 4
	head := make([]byte, typeBytes+lengthBytes)
	if _, err := io.ReadFull(r, head); err != nil {
		return nil, err
	}
	body := make([]byte, byteorder.BigEndian.Uint32(head[typeBytes:])-lengthBytes)
	_, err := io.ReadFull(r, body)
	return append(head, body...), err
}
