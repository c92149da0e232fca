// Package e2e holds the tests whose dependencies users of the library should not have to
// download: the MySQL driver, dbresolver and a browser driver.
package e2e
