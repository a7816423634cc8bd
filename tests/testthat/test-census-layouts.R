# Four censuses of two plots, with every individual's true history.
layout_truth <- function(seed = 1L, count = 120L) {
  withr::local_seed(seed)
  born <- sample(c(1, 1, 1, 2, 3, 4), count, replace = TRUE)
  dies <- born + 1 + stats::rgeom(count, 0.3)
  long <- expand.grid(id = as.double(seq_len(count)), year = 2020:2023 + 0, KEEP.OUT.ATTRS = FALSE)
  time <- long$year - 2019
  long$plot <- ifelse(long$id %% 2 == 0, "A", "B")
  long$tag <- (long$id + 1) %/% 2
  long$status <- ifelse(time < born[long$id], NA, ifelse(time < dies[long$id], "alive", "dead"))
  age <- time - born[long$id] + 2 * (born[long$id] == 1)
  long$size <- ifelse(long$status == "alive", round(stats::rnorm(nrow(long), 2 + age, 0.3), 2), NA)
  long$is_last <- time == dies[long$id] - 1
  long$is_news <- time >= born[long$id] & time <= dies[long$id]
  long
}

layout_steps <- function(census) {
  steps <- data.frame(census[c("year", "size", "sizeNext", "surv")], is_recruit = census$offspringNext %in% "sexual")
  structure(steps[do.call(order, steps), ], row.names = seq_len(nrow(steps)))
}

layout_read <- function(...) suppressMessages(as_census(...))

test_that("every layout of one study gives the same steps", {
  for (seed in 1:3) {
    truth <- layout_truth(seed)
    now <- truth[truth$year < 2023, ]
    later <- truth[truth$year > 2020, ]
    pairs <- data.frame(year = now$year, size = now$size, sizeNext = later$size, surv = 1 - is.na(later$size))
    pairs$surv[is.na(pairs$size)] <- NA
    pairs$offspringNext <- ifelse(is.na(pairs$size), "sexual", NA)
    expected <- layout_steps(pairs[!is.na(pairs$size) | !is.na(pairs$sizeNext), ])

    living <- truth[truth$status %in% "alive", c("id", "year", "size", "plot", "tag", "is_last")]
    news <- truth[truth$is_news, c("id", "year", "size", "status")]
    wide <- stats::reshape(truth[c("id", "year", "size", "status")], direction = "wide", timevar = "year", sep = "_")
    sizes <- paste0("size_", 2020:2023)
    worded <- wide[sizes]
    worded[] <- Map(function(size, status) ifelse(status %in% "dead", "dead", size), wide[sizes], wide[c(3, 5, 7, 9)])
    day <- as.Date(paste0(living$year, "-12-20")) + living$id %% 25
    forms <- list(
      layout_read(living[1:3]),
      layout_read(living[rev(seq_len(nrow(living))), 2:5], id = c("plot", "tag")),
      layout_read(news, surv = "status"),
      layout_read(truth[c("id", "year", "size", "status")], surv = "status"),
      layout_read(transform(news, status = toupper(substr(status, 1, 1))), surv = "status"),
      layout_read(transform(news, surv = match(status, c("alive", "dead"))), codes = list(alive = 1, dead = 2)),
      layout_read(transform(news, size = ifelse(is.na(size), 0, size)), surv = "status"),
      layout_read(transform(news[1:3], size = ifelse(is.na(size), 0, size)), codes = list(dead = 0)),
      layout_read(transform(news, size = ifelse(is.na(size), 3, size)), surv = "status", fate = "now"),
      suppressWarnings(layout_read(transform(news, size = ifelse(is.na(size), 3, size)), surv = "status")),
      layout_read(transform(living, surv = ifelse(year == 2023, NA, !is_last))),
      layout_read(transform(living, year = factor(year))),
      layout_read(transform(living, year = paste0("Y", year))),
      layout_read(transform(living, year = day - 20)),
      layout_read(transform(living, year = format(day - 20, "%d/%m/%Y"))),
      layout_read(transform(living, year = as.double(day - 20) + 25569)),
      layout_read(transform(living, year = paste(1 + id %% 25, "Dec", year))),
      layout_read(wide, size = sizes),
      layout_read(wide, size = rev(sizes), surv = paste0("status_", 2021:2023)),
      layout_read(stats::setNames(worded, letters[1:4]), size = letters[1:4], year = 2020:2023)
    )
    for (k in seq_along(forms)) {
      expect_equal(layout_steps(forms[[k]]), expected, label = paste("form", k))
    }
    expect_equal(layout_steps(layout_read(transform(living, year = day)))[-1L], expected[-1L])
  }
})

test_that("the reading of `surv` is told, and rows against it are named", {
  news <- subset(layout_truth(), is_news, c(id, year, size, status))
  corpse <- which(news$status == "dead")[1L]
  news$size[corpse] <- 30
  who <- paste(news$id[corpse], "in", news$year[corpse])
  expect_message(expect_warning(census <- as_census(news, surv = "status"), who), 'fate = "now"')
  expect_equal(sum(census$surv %in% 0), sum(news$status == "dead"))
  expect_false(30 %in% census$sizeNext)
  both <- data.frame(
    id = c(1:8, 5:8), year = rep(1:2, c(8, 4)), size = rep(c(2, NA), c(8, 4)), surv = rep(c(0, 1, 0), each = 4)
  )
  expect_error(as_census(both), "1 in 1", class = "ipmrs_unclear_fate")
  expect_error(as_census(both, fate = "later"), class = "ipmrs_bad_argument")
  zeros <- transform(subset(layout_truth(), is_news, c(id, year, size)), size = ifelse(is.na(size), 0, size))
  expect_warning(read <- layout_read(zeros), class = "ipmrs_zero_sizes")
  expect_equal(read$surv, census$surv)
})

test_that("fates that look ahead are kept at the last census, unless they are filled in", {
  living <- transform(subset(layout_truth(), status == "alive", c(id, year, size, is_last)), surv = !is_last)
  census <- layout_read(living)
  expect_equal(mean(census$surv, na.rm = TRUE), mean(living$surv))
  expect_equal(census$censusedNext, as.double(census$year < 2023))
  living$surv[living$year == 2023] <- FALSE
  expect_warning(census <- layout_read(living), "last census")
  expect_false(2023 %in% census$year)
})

test_that("codes that could mean two things are refused", {
  sheet <- data.frame(size = 1:3, sizeNext = c(2, NA, NA), surv = c("A", "D", "N"))
  expect_error(as_census(sheet), "Row 3.*codes", class = "ipmrs_bad_value")
  expect_equal(layout_read(sheet, codes = list(missing = "N"))$surv, c(1, 0, NA))
  expect_equal(
    layout_read(transform(sheet, surv = c("d", "D", "-")), codes = list(alive = "d", dead = c("D", "-")))$surv,
    c(1, 0, 0)
  )
  for (codes in list(list(living = "A"), list(alive = "A", dead = "A"), "A")) {
    expect_error(as_census(sheet, codes = codes), class = "ipmrs_bad_argument")
  }
  renamed <- layout_read(data.frame(size = 1, sizeNext = 2, now = 3, kind = 4), fate = "now", codes = "kind")
  expect_named(renamed, c("size", "sizeNext", "fate", "codes"))
})

test_that("only flagged newcomers are recruits, and unflagged adults draw a warning", {
  sheet <- data.frame(size = rep(c(5, NA), c(40, 20)), sizeNext = c(5 + sin(1:40), 1 + 1:14 / 20, rep(7, 6)))
  expect_warning(as_census(sheet), "6 rows", class = "ipmrs_doubtful_recruits")
  sheet$seedling <- rep(c(FALSE, TRUE, FALSE), c(40, 14, 6))
  census <- expect_no_warning(layout_read(sheet, offspringNext = "seedling"))
  expect_equal(census$offspringNext, rep(c(NA, "sexual", "newcomer"), c(40, 14, 6)))
  expect_false(any(census_roles(census[55:60, ])$offspring == "sexual"))
  sheet$seedling[1L] <- TRUE
  expect_warning(census <- layout_read(sheet, offspringNext = "seedling"), "row 1")
  expect_true(is.na(census$offspringNext[1L]))
})

test_that("no step crosses a census that was missed, in all plots or in one", {
  living <- subset(layout_truth(count = 200L), status == "alive", c(id, year, size, plot))
  whole <- layout_read(living)
  expect_equal(layout_steps(layout_read(living[living$year != 2022, ])), layout_steps(whole[whole$year == 2020, ]))
  kept <- function(years) layout_steps(whole[whole$plot == "A" | whole$year %in% years, ])
  without <- function(year) living[living$plot == "A" | living$year != year, ]
  expect_message(census <- as_census(without(2021)), "Not visited, by `plot`: B in 2021")
  expect_equal(layout_steps(census), kept(2022))
  expect_equal(layout_steps(layout_read(without(2020))), kept(2021:2022))
  expect_warning(census <- layout_read(without(2023)), "end early", class = "ipmrs_missed_census")
  expect_equal(layout_steps(census), kept(2020:2021))
  expect_warning(layout_read(without(2021), meadow = "plot"), 'site = "meadow"', class = "ipmrs_missed_census")
  living$year[1L] <- 2019
  expect_warning(layout_read(living), "almost no other records")
})

test_that("what cannot be put in order is refused with its cause", {
  long <- data.frame(tag = 1, plot = c("A", "B"), year = rep(1:2, each = 2), size = 1:4)
  expect_error(as_census(long, id = "tag"), "twice in 1.*plot", class = "ipmrs_bad_value")
  expect_equal(
    layout_read(transform(long, plot = c("a/b", "a"), tag = c("c", "b/c")), id = c("plot", "tag"))$sizeNext, 3:4
  )
  dated <- data.frame(id = 1, year = c("01/02/2020", "01/03/2020", "01/04/2020"), size = 1:3)
  expect_error(as_census(dated), "day or the month", class = "ipmrs_bad_value")
  wide <- data.frame(h98 = 1:2, h99 = c("2", "x"), h00 = 3:4)
  expect_error(as_census(wide, size = names(wide)), "Row 2, column h99", class = "ipmrs_bad_value")
  expect_equal(layout_read(wide, size = names(wide), na = "x")$year, c(1998, 1998, 1999))
  expect_error(as_census(wide, size = "h98", surv = c("h99", "h00")), class = "ipmrs_bad_argument")
  expect_error(as_census(wide, size = names(wide), year = 1:2), class = "ipmrs_bad_years")
})

test_that("a census prints its account by year", {
  long <- data.frame(
    id = c(1, 1, 1, 2, 2, 3, 4, 5, 6), year = c(1, 2, 4, 1, 2, 1, 2, 2, 4), size = c(3, 4, 5, 3, NA, 3, 1, 4, 1),
    surv = c(1, 1, 1, 1, 0, 1, 1, 1, 1), offspringNext = c(0, 0, 0, 0, 0, 0, 1, 0, 1)
  )
  census <- layout_read(long)
  lines <- gsub(" +", " ", trimws(utils::capture.output(print(census))))
  expect_equal(lines[2:6], c(
    "year survivors deaths recruits newcomers missing left_out", "1 1 1 1 1 1 0", "2 0 0 0 0 0 3", "3 0 0 0 0 0 1",
    "all 1 1 1 1 1 4"
  ))
  expect_match(paste(lines, collapse = " "), 'fate = "now".*no census in 3')
  expect_identical(class(utils::head(census)), "data.frame")
  expect_identical(layout_read(census), census)
  expect_output(print(as_census(census_simulate())), "next size or stage")
})
