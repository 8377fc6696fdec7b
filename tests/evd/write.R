# Writes seeded synthetic samples, and what R's evd finds in them. Run it in this folder.
library(evd)
set.seed(20)
tight <- list(reltol = 1e-14, maxit = 5000)
samples <- values <- NULL

keep_sample <- function(name, x) {
  samples <<- rbind(samples, data.frame(sample = name, value = x))
}
keep <- function(name, model, found) {
  values <<- rbind(values, data.frame(sample = name, model, name = names(found), value = signif(found, 9)))
}
keep_fit <- function(name, model, fit) {
  errors <- setNames(fit$std.err, paste0(names(fit$std.err), "_se"))
  keep(name, model, c(fit$estimate, errors, log_likelihood = -fit$deviance / 2))
}
# The first parameter is the level.
keep_level <- function(name, model, fit) {
  mesh <- fit$std.err[1] / 40
  capture.output(trace <- profile(fit, which = names(fit$estimate)[1], conf = 0.96, mesh = mesh))
  found <- c(fit$estimate[1], fit$std.err[1], confint(trace))
  keep(name, model, setNames(found, c("level", "level_se", "level_lower", "level_upper")))
}

for (shape in c(-0.25, 0, 0.2)) {
  name <- paste0("maxima_", shape)
  x <- round(rgev(60, 20, 3, shape), 4)
  keep_sample(name, x)
  keep_fit(name, "gev", fgev(x, control = tight))
  keep_fit(name, "gumbel", fgev(x, shape = 0, control = tight))
  keep_level(name, "gev", fgev(x, prob = 1 / 50, control = c(tight, list(ndeps = rep(1e-4, 3)))))

  name <- paste0("peaks_", shape)
  x <- round(rgpd(120, 10, 2, shape), 4)
  keep_sample(name, x)
  keep_fit(name, "gpd", fpot(x, 10, control = tight))
  keep_fit(name, "exponential", fpot(x, 10, shape = 0, control = tight))
  keep_level(name, "gpd", fpot(x, 10, npp = 4, mper = 50, control = tight))
}

covariate <- seq(-1, 1, length.out = 70)
x <- round(rgev(70, 20 + 2 * covariate, 3, -0.1), 4)
keep_sample("trend", x)
keep_fit("trend", "gev", fgev(x, nsloc = covariate, control = tight))

x <- round(as.numeric(arima.sim(list(ar = 0.7), 1500)), 3)
keep_sample("series", x)
peaks <- clusters(x, 2.0005, r = 2, cmax = TRUE)
keep("series", "clusters", c(
  count = length(peaks), total = sum(peaks),
  runs = exi(x, 2.0005, r = 2), intervals = exi(x, 2.0005, r = 0)
))

write.csv(samples, "samples.csv", row.names = FALSE, quote = FALSE)
write.csv(values, "values.csv", row.names = FALSE, quote = FALSE)
