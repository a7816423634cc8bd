# The errors and merged cells of an old `.xls` workbook, which readxl leaves blank. The file is a compound file
# ([MS-CFB]), one of whose streams is a run of records ([MS-XLS]).

xls_record_types <- c(
  begin = 0x0809, end = 0x000A, sheet = 0x0085, constant = 0x0205, formula = 0x0006, merges = 0x00E5
)

xls_error_codes <- c(
  `#NULL!` = 0, `#DIV/0!` = 7, `#VALUE!` = 15, `#REF!` = 23, `#NAME?` = 29, `#NUM!` = 36, `#N/A` = 42, `#ERROR` = NA
)

# As `xlsx_unread_cells()`.
xls_unread_cells <- function(file, position) {
  bytes <- workbook_stream(readBin(file, "raw", file.size(file)))
  byte <- function(at) unsigned_at(bytes, at, 1L)
  word <- function(at) unsigned_at(bytes, at, 2L)
  records <- xls_records(bytes, unsigned_at(bytes, xls_records(bytes, 0)$sheet[position], 4L))
  # A cell's record begins with its row, column and format. A formula's last value follows, marked if it is no number.
  constants <- records$constant[byte(records$constant + 7) == 1]
  formulas <- records$formula[word(records$formula + 12) == 0xFFFF & byte(records$formula + 6) == 2]
  errors <- c(constants, formulas)
  codes <- match(byte(c(constants + 6, formulas + 8)), xls_error_codes, length(xls_error_codes))
  ranges <- unlist(lapply(records$merges, function(at) at + 2 + 8 * (seq_len(word(at)) - 1)))
  list(
    cells = list(row = word(errors) + 1, column = word(errors + 2) + 1, text = names(xls_error_codes)[codes]),
    merges = list(row = word(ranges) + 1, last_row = word(ranges + 2) + 1, column = word(ranges + 4) + 1)
  )
}

# The little-endian numbers of `size` bytes at the offsets `at`, which count from zero.
unsigned_at <- function(bytes, at, size) {
  Reduce(function(number, k) 256 * number + as.integer(bytes[at + k]), rev(seq_len(size)), numeric(length(at)))
}

# By type, the offsets of the contents of the records in the sheet that begins `at`. A chart within it is skipped.
xls_records <- function(bytes, at) {
  types <- offsets <- numeric()
  depth <- 0L
  while (at + 4 <= length(bytes)) {
    head <- as.integer(bytes[at + 1:4])
    type <- head[1L] + 256 * head[2L]
    depth <- depth + (type == xls_record_types[["begin"]]) - (type == xls_record_types[["end"]])
    if (depth <= 0L) break
    if (depth == 1L) {
      types[length(types) + 1L] <- type
      offsets[length(types)] <- at + 4
    }
    at <- at + 4 + head[3L] + 256 * head[4L]
  }
  lapply(xls_record_types, function(type) offsets[types == type])
}

workbook_stream <- function(bytes) {
  sector_size <- 2^unsigned_at(bytes, 30, 2L)
  stopifnot(sector_size %in% c(512, 4096))
  sectors <- as_sectors(bytes[-seq_len(sector_size)], sector_size)
  links <- as_links(sectors[, link_sectors(bytes, sectors) + 1])
  follow <- function(first) sector_chain(sectors, links, first)
  entries <- as_sectors(follow(unsigned_at(bytes, 48, 4L)), 128)
  entry_name <- function(entry) intToUtf8(unsigned_at(entry, seq(0, max(as.integer(entry[65L]) - 4, 0), 2), 2L))
  entry <- entries[, stats::na.omit(match(c("workbook", "book"), tolower(apply(entries, 2L, entry_name))))[1L]]
  first <- unsigned_at(entry, 116, 4L)
  if (unsigned_at(entry, 120, 4L) >= unsigned_at(bytes, 56, 4L)) {
    return(follow(first))
  }
  # Short streams are packed, in small sectors, into the stream of the first entry.
  small <- as_sectors(follow(unsigned_at(entries[, 1L], 116, 4L)), 64)
  sector_chain(small, as_links(follow(unsigned_at(bytes, 60, 4L))), first)
}

as_sectors <- function(bytes, size) {
  matrix(c(bytes, raw(-length(bytes) %% size)), size)
}

# For each sector, the number of the next. A negative one ends a chain.
as_links <- function(bytes) {
  readBin(c(bytes), "integer", length(bytes) / 4, endian = "little")
}

# The sectors that hold the links. The header lists 109, and further lists each end with the sector of the next.
link_sectors <- function(bytes, sectors) {
  listed <- as_links(bytes[77:512])
  more <- as_links(bytes[69:72])
  for (k in seq_len(min(unsigned_at(bytes, 72, 4L), ncol(sectors)))) {
    further <- as_links(sectors[, more + 1])
    listed <- c(listed, utils::head(further, -1L))
    more <- further[length(further)]
  }
  utils::head(listed[which(listed >= 0)], ncol(sectors))
}

sector_chain <- function(sectors, links, first) {
  chain <- integer()
  while (isTRUE(first >= 0 && first < ncol(sectors)) && length(chain) < ncol(sectors)) {
    chain[length(chain) + 1L] <- first + 1
    first <- links[first + 1]
  }
  c(sectors[, chain])
}
