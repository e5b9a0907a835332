"""Reading CSV files and workbooks, as spreadsheets and data portals write them."""
