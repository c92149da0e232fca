// Package privacy has the tests that find, export and erase a person, from GORM's writes down to
// the bytes in each store.
package privacy
