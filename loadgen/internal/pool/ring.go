package pool

// ring is a queue of connections, linked through their own fields so that
// joining it allocates nothing. The zero value is empty.
type ring struct {
	first *Conn
	count int
}

// pushBack does nothing to a connection that is already in a ring.
func (r *ring) pushBack(c *Conn) {
	if c.ring != nil {
		return
	}
	if r.first == nil {
		r.first, c.prev, c.next = c, c, c
	} else {
		c.prev, c.next = r.first.prev, r.first
		c.prev.next, c.next.prev = c, c
	}
	c.ring = r
	r.count++
}

func (r *ring) pushFront(c *Conn) {
	r.pushBack(c)
	r.first = c
}

func (c *Conn) leaveRing() {
	r := c.ring
	if r == nil {
		return
	}
	c.prev.next, c.next.prev = c.next, c.prev
	if r.count--; r.count == 0 {
		r.first = nil
	} else if r.first == c {
		r.first = c.next
	}
	c.ring, c.prev, c.next = nil, nil, nil
}

// all yields each connection, which may leave the ring meanwhile.
func (r *ring) all(yield func(*Conn) bool) {
	c := r.first
	for range r.count {
		next := c.next
		if !yield(c) {
			return
		}
		c = next
	}
}
