package convert

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/loadfit/loadfit/internal/request"
)

// maxEntries bounds the memory that a file of tiny entries could take. A long visit has a few thousand.
const maxEntries = 100_000

// harEntry is the part of HAR 1.2 that matters here. Names with an underscore are Chrome's.
type harEntry struct {
	StartedDateTime string
	Time            float64
	ResourceType    string `json:"_resourceType"`
	FromCache       string `json:"_fromCache"`
	Request         struct {
		Method, URL string
		Headers     harHeaders
		BodySize    float64
		PostData    struct {
			MimeType, Text string
			Params         []struct{ Name, Value, FileName, ContentType string }
		}
	}
	Response struct {
		Status  float64
		Headers harHeaders
		Content struct{ MimeType, Text, Encoding string }
	}
}

type harHeaders []struct{ Name, Value string }

func (list harHeaders) header() http.Header {
	header := http.Header{}
	for _, h := range list {
		for value := range strings.SplitSeq(h.Value, "\n") { // Firefox joins repeated headers so
			header.Add(strings.TrimSpace(h.Name), strings.TrimSpace(value))
		}
	}
	return header
}

// harEntries is decoded one entry at a time, so that the limit applies before the memory is spent.
type harEntries []*harEntry

func (list *harEntries) UnmarshalJSON(text []byte) error {
	decoder := json.NewDecoder(bytes.NewReader(text))
	if open, _ := decoder.Token(); open != json.Delim('[') {
		return errors.New("log.entries is not a list")
	}
	for decoder.More() {
		if len(*list) == maxEntries {
			return fmt.Errorf("it has more than the limit of %d entries", maxEntries)
		}
		entry := new(harEntry)
		*list = append(*list, entry)
		if err := decoder.Decode(entry); err != nil {
			if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
				return fmt.Errorf("in entry %d, %s has the wrong type", len(*list), cmp.Or(wrong.Field, "the entry"))
			}
			return err
		}
	}
	return nil
}

func (c *converter) readHAR(name string, text []byte) ([]*exchange, error) {
	var file struct {
		Log struct {
			Creator struct{ Name string }
			Entries harEntries
		}
	}
	err := json.Unmarshal(text, &file)
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		line := 1 + bytes.Count(text[:syntax.Offset], []byte("\n"))
		return nil, fmt.Errorf("%s:%d: the JSON is broken or cut short here; save the HAR file again", name, line)
	}
	if _, wrongType := errors.AsType[*json.UnmarshalTypeError](err); wrongType || err == nil && len(file.Log.Entries) == 0 {
		return nil, fmt.Errorf("%s has no requests under log.entries, as a HAR file would; open the browser's Network panel, "+
			"use the site, and then export the HAR", name)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	all := make([]*exchange, len(file.Log.Entries))
	hasCredentials := false
	for i, entry := range file.Log.Entries {
		if all[i], err = entry.exchange(); err != nil {
			return nil, fmt.Errorf("%s: entry %d: %w", name, i+1, err)
		}
		hasCredentials = hasCredentials || all[i].header["Cookie"] != nil || all[i].header["Authorization"] != nil
	}
	if file.Log.Creator.Name == "WebInspector" && !hasCredentials {
		c.notef("Chrome leaves cookies and Authorization headers out of a HAR file unless you export it with sensitive data. " +
			"Cookies that the flow is given still work; add any other credential under headers.")
	}
	if at := slices.IndexFunc(all, func(e *exchange) bool { return e.start.IsZero() }); at >= 0 {
		c.notef("The startedDateTime of entry %d cannot be read, so think times are missing.", at+1)
	} else {
		slices.SortStableFunc(all, func(a, b *exchange) int { return a.start.Compare(b.start) })
	}
	return all, nil
}

// parseTime reads the forms of ISO 8601 that tools write. It returns zero for any other.
func parseTime(text string) time.Time {
	for _, zone := range []string{"Z07:00", "Z0700", ""} {
		if t, err := time.Parse("2006-01-02T15:04:05"+zone, strings.Replace(strings.TrimSpace(text), " ", "T", 1)); err == nil {
			return t
		}
	}
	return time.Time{}
}

func (entry *harEntry) exchange() (*exchange, error) {
	sent, got := &entry.Request, &entry.Response
	if sent.Method == "" || sent.URL == "" {
		return nil, errors.New("the request has no method or no URL")
	}
	e := &exchange{
		method: strings.ToUpper(sent.Method), header: sent.Headers.header(), body: sent.PostData.Text, byBrowser: true,
		response: &response{status: int(got.Status), header: got.Headers.header(), body: got.Content.Text},
	}
	var err error
	if e.url, err = parseURL(sent.URL); err != nil {
		e.url = new(url.URL) // data: and the like, which are left out
	}
	e.kind = cmp.Or(strings.ToLower(entry.ResourceType), e.header.Get("Sec-Fetch-Dest"))
	e.cached = entry.FromCache != "" || e.response.header["Non-Authoritative-Reason"] != nil // the browser's own redirect
	if e.start = parseTime(entry.StartedDateTime); !e.start.IsZero() {
		e.end = e.start.Add(time.Duration(min(max(entry.Time, 0), float64(time.Hour.Milliseconds())) * float64(time.Millisecond)))
	}
	e.response.mediaType = mediaType(cmp.Or(e.response.header.Get("Content-Type"), got.Content.MimeType))
	if got.Content.Encoding == "base64" {
		decoded, _ := base64.StdEncoding.DecodeString(got.Content.Text) // it is only searched, so part of it will do
		e.response.body = string(decoded)
	}

	posted := &sent.PostData
	if e.header["Content-Type"] == nil && posted.MimeType != "" && (posted.Text != "" || len(posted.Params) > 0) {
		e.header.Set("Content-Type", posted.MimeType)
	}
	var pairs []string
	for _, p := range posted.Params {
		switch {
		case posted.Text != "":
		case mediaType(posted.MimeType) == multipartType:
			e.fields = append(e.fields, request.FormField{Name: p.Name, Value: p.Value, Filename: p.FileName, Type: p.ContentType})
		default: // some tools decode these, and some do not
			pairs = append(pairs, url.QueryEscape(unescape(p.Name, url.PathUnescape))+"="+
				url.QueryEscape(unescape(p.Value, url.PathUnescape)))
		}
	}
	e.body = cmp.Or(e.body, strings.Join(pairs, "&"))
	length := e.header.Get("Content-Length")
	e.bodyLost = e.body == "" && e.fields == nil && (sent.BodySize > 0 || length != "" && length != "0")
	return e, nil
}
