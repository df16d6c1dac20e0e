module keyturn.dev/test/gotemplate

go 1.24
