clean <- c("id,size,sizeNext,surv,site", "1,1.5,2.25,1,Ch\u00eane", "2,0.5,NA,0,B", "3,NA,0.75,NA,B")
expected <- structure(
  data.frame(
    id = c(1, 2, 3), size = c(1.5, 0.5, NA), sizeNext = c(2.25, NA, 0.75), surv = c(1, 0, NA),
    site = c("Ch\u00eane", "B", "B")
  ),
  ipmrs_format = format_version, class = c("ipmrs_census", "data.frame")
)

test_that("a file gives the same census however it was saved", {
  semicolons <- chartr(",.", ";,", clean)
  forms <- list(
    clean, semicolons, gsub(",", "\t", clean), gsub(",", " ", clean), gsub(",", " , ", clean), paste0(clean, "\r"),
    paste(clean, collapse = "\r"), paste0(clean, ",,"), c("sep=;", semicolons),
    c("Plot 4: size, survival and more", "size,in cm,,,", "", clean[1:2], ",,,,", "", clean[3:4], ""),
    c(" ID ,SIZE,Size Next,Survival,site", clean[-1]), c(paste0("\ufeff", clean[1]), clean[-1]),
    gsub("NA", "", clean), gsub("NA", "n/a", clean), gsub("NA", "-", clean), gsub("([^,]+)", '"\\1"', clean),
    sub(",0,B", ",Dead,B", sub(",1,C", ",alive,C", clean)), sub(",0,B", ",N,B", sub(",1,C", ",yes,C", clean)),
    gsub("([0-9])[.]([0-9]+)", '"\\1,\\2"', clean)
  )
  for (form in forms) {
    expect_identical(census_read(form), expected)
  }
  for (encoding in c("CP1252", "UTF-16", "UTF-16LE", "UTF-16BE")) {
    expect_identical(census_read(clean, saved_as = encoding), expected)
  }
  expect_identical(census_read(clean, saved_as = "CP850", encoding = "CP850"), expected)
})

test_that("the reader says what it changed", {
  file <- census_file(c("Title", "Size,sizeNext,surv", "1,2,alive"))
  expect_message(read_census(file), "row 2.*`Size` is now `size`.*now 1 and 0", class = "ipmrs_census_notes")
  expect_silent(read_census(census_file(clean)))
})

test_that("an ambiguous value is an error with its row, column and text", {
  header <- "size;sizeNext;surv"
  refused <- list(
    'Row 4, column size: "12 cm"' = c(header, "1;2;1", "", "12 cm;2;1"),
    'Row 2, column size: "1,234"' = c(header, "1,234;2;1"),
    'Row 2, column sizeNext: "1.234"' = c(header, "1,5;1.234;1"),
    'Row 4, column size: "2.5"' = c(header, "1,5;2;1", "1,5;2;1", "2.5;2;1"),
    'Row 3, column surv: "maybe"' = c(header, "1;2;yes", "1;2;maybe"),
    "Row 2, column surv: 2" = c(header, "1;2;2"),
    "Row 2, column sizeNext: -999" = c(header, "1;-999;1"),
    'Row 2, column size: "0x1A"' = c(header, "0x1A;2;1"),
    'Row 2, column offspringNext: "{stop()}"' = c("size;sizeNext;offspringNext", "1;2;{stop()}")
  )
  for (message in names(refused)) {
    error <- expect_error(census_read(refused[[message]]), class = "ipmrs_bad_value")
    expect_match(cli::ansi_strip(conditionMessage(error)), message, fixed = TRUE)
  }
  expect_equal(census_read(c(header, "1,234;2;1"), decimal = ",")$size, 1.234)
  expect_equal(census_read(c(header, "1,234.5;2;1"), decimal = ".")$size, 1234.5)
  expect_equal(census_read(c(header, "1;-999;1"), na = -999)$sizeNext, NA_real_)
})

test_that("labels are not retyped, and a spoilt number is reported", {
  census <- census_read(c("id,size,sizeNext,plot,sex", "007,1,2,01,F", "1E5,1,2,1,F"))
  expect_identical(c(census[-(2:3)]), list(id = c("007", "1E5"), plot = c("01", "1"), sex = c("F", "F")))
  lines <- c("size,sizeNext,mm,area,note,note", "1,2,3,Hill A,,1", "1,2,4,hilla,\"1,234\",", "1,2,5?,B,,-999")
  expect_named(expect_silent(census_read(lines)), c("size", "sizeNext", "mm", "area", "note", "note_1"))
  expect_warning(census_read(lines, rain = "mm"), "Row 4", class = "ipmrs_bad_value")
  expect_warning(census_read(lines, site = "area"), "Row 3", class = "ipmrs_bad_value")
  expect_identical(census_read(c("id,size,sizeNext", paste0("1.", 1:1100, ",1,2")))$id[c(1, 10)], c("1.1", "1.10"))
})

test_that("a broken file is an error, and loses no rows", {
  expect_error(read_census(tempfile()), class = "ipmrs_no_file")
  damaged <- withr::local_tempfile()
  writeBin(c(charToRaw(paste(clean, collapse = "\n")), as.raw(c(0, 65))), damaged)
  expect_error(read_census(damaged), "not text", class = "ipmrs_bad_file")
  expect_error(census_read(""), class = "ipmrs_empty_census")
  expect_error(census_read(clean[1]), class = "ipmrs_empty_census")
  expect_error(census_read(c("height,next", "1,2")), "height", class = "ipmrs_missing_column")
  expect_error(census_read(c(clean, "4,1,5,2,1,B")), "Row 5", class = "ipmrs_bad_file")
  expect_error(census_read(c(clean, "Total,2,3,1,")), "Row 5", class = "ipmrs_bad_file")
  expect_identical(census_read(c("size sizeNext site", '1 2 "a b"', '1 2 "b'))$site, c("a b", '"b'))
  expect_error(census_read(c(clean, "4,1")), "Row 5", class = "ipmrs_bad_file")
  expect_identical(census_read(c(clean, '4,1,2,1,5"', "5,1,2,1,B", '6,1,2,1,7"'))$site[4:6], c('5"', "B", '7"'))
  expect_error(census_read(c(clean, '4,1,2,1,"', '5,1,2,1,"')), "Row 5", class = "ipmrs_bad_file")
  expect_error(census_read(clean, saved_as = "CP1252", encoding = "UTF-8"), class = "ipmrs_bad_file")
  expect_identical(census_read(c(clean, '4,1,2,1,"two', 'lines"'))$site[4], "two\nlines")
})

test_that("a long file is read by the same rules", {
  rows <- rep(c("1.5,2,1,a", "-2e-04,-,0,7"), 600)
  header <- "size,sizeNext,surv,site"
  long <- census_read(c(header, rows))
  expect_identical(long[1:2, ], census_read(c(header, rows[1:2]))[1:2, ])
  expect_identical(census_read(chartr(",.", ";,", c(header, rows))), long)
  expect_identical(census_read(c(header, rows, "1,n/a,dead,a"))$surv[1201], 0)
  for (odd in c("1 2", "0x1A", "1e", "NA1", "Inf")) {
    expect_error(census_read(c(header, rows, paste0(odd, ",2,1,a"))), "Row 1202", class = "ipmrs_bad_value")
  }
})

test_that("a workbook is read like a text file", {
  skip_if_not_installed("readxl")
  for (name in c("datasets.xlsx", "datasets.xls")) {
    file <- readxl::readxl_example(name)
    census <- suppressMessages(read_census(file, size = "wt", sizeNext = "qsec"))
    expect_equal(unname(c(census)), unname(c(mtcars)))
  }
  expect_error(read_census(file), class = "ipmrs_missing_column")
  expect_error(read_census(file, sheet = "none"), class = "ipmrs_bad_file")
  expect_error(need_package("ipmrs.absent", "This"), class = "ipmrs_missing_package")
  cells <- list(0.1 + 0.2, NA, as.Date("2020-05-01"))
  expect_identical(workbook_text(cells), c("0.30000000000000004", "", "2020-05-01"))
})

test_that("a workbook's merged cells, formulas and charts lose nothing", {
  skip_if_not_installed("xml2")
  cells <- c(A1 = "plot", B1 = "size", C1 = "sizeNext", A2 = "fen", B2 = "1", C2 = "2", B3 = "3", C3 = "4", D3 = "=B3")
  merges <- '<mergeCells><mergeCell ref="A2:A3"/></mergeCells>'
  expect_identical(read_census(malformed_workbook(cells, merges))$plot, c("fen", "fen"))
  pipeline_refuses(read_census(malformed_workbook(replace(cells, "C3", "=B3*2"))), "bad_value", "Row 3", "formula")
})

test_that("points that may group thousands are not taken for decimals", {
  lines <- c("size;sizeNext;surv", "1.234;1.500;1", "2.100;;0", "950;1.020;1", "730;880;1")
  expect_error(census_read(lines), "thousands", class = "ipmrs_error")
  expect_equal(census_read(lines, decimal = ",")$size, c(1234, 2100, 950, 730))
  expect_equal(census_read(lines, decimal = ".")$size, c(1.234, 2.1, 950, 730))
})

test_that("an old workbook's errors and merged cells are read as a new one's are", {
  skip_if_not_installed("readxl")
  # The second holds the same records in the small sectors that a short workbook is given.
  for (file in test_path("fixtures", c("errors.xls", "errors-short.xls"))) {
    census <- suppressMessages(read_census(file, sheet = "merged"))
    expect_identical(census$plot, c("fen", "fen", "bog"))
    expect_identical(census$size, c(1, 3, NA))
    pipeline_refuses(read_census(file, sheet = "typed"), "bad_value", "Row 3", "sizeNext", "#DIV/0!")
    pipeline_refuses(read_census(file, sheet = 3), "bad_value", "Row 4", "size", "#VALUE!")
  }
})
