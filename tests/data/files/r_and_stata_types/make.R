# Invented data. `Rscript make.R` writes the files in this folder, and prints the right values.
library(haven); library(survival); set.seed(2); n <- 600
d <- data.frame(region = rep(c("Asia", "Europe", "US"), each = n / 3), arm = rep(c("P", "T"), n / 2))
t <- rexp(n, ifelse(d$arm == "T", .6, 1) / 200); end <- runif(n, 100, 600)
d$days <- ceiling(pmin(t, end)); d$event <- as.integer(t <= end)
d$ADT <- as.Date("2020-01-01") + sample(0:700, n, TRUE) + d$days - 1
y <- round(rnorm(n, 20 - 2 * (d$arm == "T"), 4), 1); y[sample(which(d$arm == "T"), 30)] <- 99
d$score <- labelled_spss(y, c(Missing = 99), na_values = 99)
saveRDS(d, "data.rds")
write_dta(data.frame(d[1:2], died = labelled(1 - d$event, c(Yes = 0, No = 1))), "data.dta")
saveRDS(data.frame(d[1:4], grade = addNA(factor(rep(c("A", "B", NA), n / 3)))), "na_level.rds")
print(exp(coef(coxph(Surv(days, event) ~ arm + strata(region), d))))
m <- lm(score ~ arm + region, zap_labels(d)); print(c(coef(m)[2], confint(m)[2, ]))
print(exp(coef(glm(event ~ arm + region, binomial, d))[2]))

# One column of each type that R can declare, in each of its file formats.
k <- data.frame(region = rep(c("Asia", "Côte"), each = 4), arm = rep(c("P", "T"), 4))
k$race <- labelled(rep(1:4, 2), c(Asian = 1L, Black = 2L, White = 3L, Other = 4L))
k$coded <- labelled(rep(c("a", "b"), 4), c(No = "a", Yes = "b"))
k$ranged <- labelled_spss(c(1, 2, 97, 98, 5, 6, 7, tagged_na("a")), na_range = c(90, Inf))
k$long <- bit64::as.integer64(c(1:6, -7, NA))
k$id <- bit64::as.integer64("9007199254740992") + 0:7
k$scaled <- scale(1:8, center = 1, scale = 2)
k$surv <- Surv(1:8, rep(0:1, 4))
k$listed <- I(as.list(1:8))
k$bytes <- as.raw(1:8)
k$nested <- data.frame(a = 1:8, b = 1:8)
k$date <- as.Date("2020-02-28") + c(0:6, NA)
k$endless <- as.Date("2020-01-01") + c(1:7, Inf)
k$moment <- as.POSIXct("2020-01-01 12:00", tz = "UTC") + 1:8
k$span <- as.difftime(1:8, units = "days")
k$grade <- addNA(factor(rep(c("B", "A", NA, "B"), 2), c("B", "A")))
k$western <- iconv(rep("Zürich", 8), "UTF-8", "latin1")
k$digits <- as.character(1:8)
k$truth <- rep(c(TRUE, FALSE), 4)
saveRDS(k, "kinds.rds")
saveRDS(k, "kinds_version2.rds", version = 2, compress = "xz")
saveRDS(k[names(k) != "bytes" & names(k) != "long" & names(k) != "id"], "kinds_ascii.rds", ascii = TRUE)
remark <- "not a table"
save(remark, k, file = "kinds.rda", compress = "bzip2")
other <- k[1:2]
save(k, other, file = "two.rda")
