package ingest

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// clock reads a column of times: dates, times of day, numbers since 1970 and
// numbers since the start of a run. The last two kinds without a date come out
// as moments of 1970.
type clock struct {
	style  numberStyle
	unit   time.Duration // 0 until known
	order  DateOrder
	layout string        // that fitted the latest date
	latest time.Duration // time of day, counting on past midnight
}

// firstWallClock parts times since 1970 from times since the start of a run.
var firstWallClock = time.Date(1990, 1, 1, 0, 0, 0, 0, time.UTC)

var (
	yearFirst = regexp.MustCompile(`^(\d{4})[/.-](\d\d?)[/.-](\d\d?)[ T_,]+(\d.*)$`)
	yearLast  = regexp.MustCompile(`^(\d\d?)([/.-])(\d\d?)[/.-](\d{4}|\d\d)[ T_,]+(\d.*)$`)
	timeOfDay = regexp.MustCompile(`^\d\d?:\d\d:\d\d(?:[.,]\d+)?$`)
	// rounded is a time since 1970 that a spreadsheet has cut to a few digits.
	rounded = regexp.MustCompile(`^\d[.,]\d{0,7}[eE]\+?(?:09?|9|1[258])$`)
)

var dateLayouts = func() []string {
	layouts := []string{"2/Jan/2006:15:04:05 -0700", "2/Jan/2006:15:04:05", time.RFC1123Z, time.ANSIC, "20060102T150405Z0700"}
	for _, date := range []string{"2006-1-2", "2 Jan 2006", "2-Jan-2006", "2-Jan-06", "Jan 2, 2006", "January 2, 2006",
		"2 January 2006", "Mon, 2 Jan 2006"} {
		for _, clock := range []string{"15:04:05", "3:04:05 PM", "15:04", "3:04 PM"} {
			// Of the abbreviations of zones, only these two have one meaning.
			for _, zone := range []string{"", "Z07:00", "Z0700", "Z07", " Z07:00", " Z0700", " UTC", " GMT", " -0700 MST"} {
				layouts = append(layouts, date+" "+clock+zone)
			}
		}
	}
	return layouts
}()

func newClock(sample []string, style numberStyle, unit time.Duration, order DateOrder) clock {
	for _, text := range sample {
		parts := yearLast.FindStringSubmatch(text)
		if order != OrderUnknown || parts == nil {
			continue
		}
		first, _ := strconv.Atoi(parts[1])
		second, _ := strconv.Atoi(parts[3])
		switch {
		case second > 12:
			order = MonthFirst
		case first > 12 || parts[2] == ".":
			order = DayFirst
		}
	}
	return clock{style: style, unit: unit, order: order}
}

func (c *clock) parse(text string) (time.Time, error) {
	if strings.Contains(text, ":") || strings.Contains(text, "T") {
		return c.parseDate(text)
	}
	if len(text) > 1 && !isDigits(text[1:2]) && strings.ContainsAny(text, "eE") && rounded.MatchString(text) {
		return time.Time{}, fmt.Errorf("the time %s has been rounded, probably by a spreadsheet, and no longer says "+
			"when the request was made: use the original file", quote(text))
	}
	var err error
	if c.unit == 0 {
		c.unit, err = c.epochUnit(text)
	}
	var nanos int64
	if err == nil {
		nanos, err = c.style.scale(text, int64(c.unit))
	}
	if errors.Is(err, errNotNumber) {
		err = notATime(text)
	}
	return time.Unix(0, nanos), err
}

// epochUnit finds the one unit that puts a number between 2001 and 2065.
func (c *clock) epochUnit(text string) (time.Duration, error) {
	value, err := c.style.scale(text, 1)
	if err != nil {
		return 0, err
	}
	for unit := time.Second; unit > 0; unit /= 1000 {
		if seconds := value / int64(time.Second/unit); seconds >= 1e9 && seconds < 3e9 {
			return unit, nil
		}
	}
	return 0, fmt.Errorf("in what unit is the time %s? Say so with --time-unit s, ms, us or ns, or end the column's "+
		"name in one, as in start_ms", quote(text))
}

func (c *clock) parseDate(text string) (time.Time, error) {
	if t, err := time.Parse(time.RFC3339, text); err == nil {
		return t, nil
	}
	date := strings.Trim(text, "[]")
	if timeOfDay.MatchString(date) {
		return c.parseTimeOfDay(date)
	}
	if parts := yearFirst.FindStringSubmatch(date); parts != nil {
		date = parts[1] + "-" + parts[2] + "-" + parts[3] + " " + parts[4]
	} else if parts := yearLast.FindStringSubmatch(date); parts != nil {
		day, month, year := parts[1], parts[3], parts[4]
		if c.order == OrderUnknown && day != month {
			return time.Time{}, fmt.Errorf("does the day or the month come first in %s? Say so with --date-order dmy or "+
				"--date-order mdy", quote(text))
		}
		if c.order == MonthFirst {
			day, month = month, day
		}
		if len(year) == 2 {
			year = "20" + year
		}
		date = year + "-" + month + "-" + day + " " + parts[5]
	}
	if t, err := time.Parse(c.layout, date); err == nil {
		return t, nil
	}
	for _, c.layout = range dateLayouts {
		if t, err := time.Parse(c.layout, date); err == nil {
			return t, nil
		}
	}
	return time.Time{}, notATime(text)
}

// parseTimeOfDay takes each time to be on the day nearest the one before.
func (c *clock) parseTimeOfDay(text string) (time.Time, error) {
	const day = 24 * time.Hour
	t, err := time.Parse(time.DateTime, "1970-01-01 "+text)
	if err != nil {
		return t, notATime(text)
	}
	since := time.Duration(t.UnixNano())
	if c.layout == time.TimeOnly {
		since += (c.latest - since).Round(day)
	}
	c.layout, c.latest = time.TimeOnly, since
	return time.Unix(0, int64(since)), nil
}

func notATime(text string) error {
	return fmt.Errorf("%s is not a time such as 2026-12-20T06:00:00.123Z or a number: fix or remove the row, or name "+
		"the right column with --column time=NAME", quote(text))
}
