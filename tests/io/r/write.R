# Writes the files in this folder, so that the tests have R's own output without needing R. The data are invented.
# Run it here, in a UTF-8 locale: Rscript write.R
stages <- c("young", "adult")
wet <- matrix(c(0, 0.35, 1.7, 0.8), 2, dimnames = list(stages, stages))
dry <- matrix(c(0, 0.15, 0.6, 0.7), 2, dimnames = list(stages, stages))
years <- list(wet = wet, dry = dry)

saveRDS(years, "years_gzip.rds")
saveRDS(years, "years_bzip2.rds", compress = "bzip2", version = 2)
save(years, file = "years_xz.rda", compress = "xz")
save(wet, dry, file = "years_plain.rda", compress = FALSE, version = 2)

save_and_print <- function(x, name) {
  saveRDS(x, paste0(name, ".rds"))
  capture.output(print(x), file = paste0(name, ".txt"))
}
save_and_print(array(c(wet, dry), c(2, 2, 2), list(to = stages, from = stages, year = names(years))), "array")
save_and_print(list(fen = list(`2001` = wet, `2002` = dry), `Łąka` = list(`2001` = dry / 2, wet / 2)), "nested")
save_and_print(list(wet = wet, lost = NULL, dry = dry, lambda = c(wet = 1.27, dry = 0.81)), "mixed")
save_and_print(as.table(array(t(dry), c(2, 2), list(stage = stages, fate = stages))), "rows_from")
wide <- matrix(1:144 / 2000, 12)
sizes <- c(paste("size", 1:10), "âgé", "> 10 cm")
save_and_print(list(bare = wide), "wide")
save_and_print(matrix(wide, 12, dimnames = list(to = sizes, from = sizes)), "wide_named")

plants <- data.frame(
  tag = as.character(4:1),
  size = c(4.1, 7.5, NA, 2),
  next_size = c(5.2, NA, 1.3, 2.5),
  seeds = c(0L, 12L, NA, 3L),
  site = factor(c("fen", NA, iconv("été", "UTF-8", "latin1"), "fen")),
  flowered = c(FALSE, TRUE, NA, TRUE),
  day = as.Date("2020-01-01") + c(0, NA, 1, 2),
  time = as.POSIXct("2020-01-01", tz = "Europe/Oslo") + c(0, NA, 60, 0),
  order = 4:1
)
growth <- compiler::cmpfun(function(x) max(Re(eigen(x)$values)))
fit <- lm(next_size ~ size, plants)
save(years, plants, growth, fit, file = "workspace.rda")
