package demo

import "gorm.io/gorm"

// A Customer shows the tags that hide values. PasswordHash needs none: it is named like a secret.
type Customer struct {
	ID           uint
	Name         string  `audit:"label,personal"`
	Email        string  `audit:"mask"`
	Phone        *string `audit:"personal"`
	Address      string  `audit:"personal"`
	PasswordHash string
}

// A Product is what the shop sells.
type Product struct {
	ID          uint
	Name        string `audit:"label"`
	Price       string
	Stock       int
	Description string
	// Shipping is JSON.
	Shipping string
}

// A Voucher is one of more than a record can hold.
type Voucher struct {
	ID     uint
	Status string
}

// An Order is deleted softly.
type Order struct {
	ID         uint
	CustomerID uint
	Customer   *Customer
	Status     string
	Tracking   *string
	Note       string
	Items      []Item `gorm:"constraint:OnDelete:CASCADE"`
	DeletedAt  gorm.DeletedAt
}

// An Item is one line of an Order.
type Item struct {
	ID        uint
	OrderID   uint
	ProductID uint
	Product   *Product
	Quantity  int
}
