# Called by coda.py, with the file of three stacked chains and the file to write.
library(coda)
files <- commandArgs(trailingOnly = TRUE)
stacked <- read.table(files[1])
chains <- mcmc.list(lapply(split(stacked, rep(1:3, each = nrow(stacked) / 3)), mcmc))

lines <- "call,quantity,values"
record <- function(call, table) {
  for (quantity in colnames(table)) {
    values <- paste(sprintf("%.14g", table[, quantity]), collapse = " ")
    lines <<- c(lines, paste(call, quantity, values, sep = ","))
  }
}
each_chain <- function(call, test) record(call, do.call(rbind, lapply(chains, test)))

each_chain("geweke", function(x) cbind(z = geweke.diag(x)$z))
each_chain("geweke 0.3 0.25", function(x) cbind(z = geweke.diag(x, 0.3, 0.25)$z))
each_chain("heidel", function(x) unclass(heidel.diag(x)))
each_chain("heidel 0.03 0.4", function(x) unclass(heidel.diag(x, 0.03, 0.4)))
each_chain("raftery 0.5 0.04 0.95", function(x) raftery.diag(x, 0.5, 0.04, 0.95)$resmatrix)
each_chain("raftery 0.1 0.02 0.9", function(x) raftery.diag(x, 0.1, 0.02, 0.9)$resmatrix)

gelman <- function(call, ...) {
  found <- gelman.diag(chains, ...)
  record(call, cbind(psrf = found$psrf[, 1], upper = found$psrf[, 2], mpsrf = found$mpsrf))
}
gelman("gelman")
gelman("gelman whole 0.8", autoburnin = FALSE, confidence = 0.8)
gelman("gelman transform", transform = TRUE)
writeLines(lines, files[2])
