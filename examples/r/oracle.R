# Two oracles in R, with plumber.
#
#   Rscript oracle.R [port]
library(plumber)

# Kind "separation": the ball around the origin, whose radius comes from the job's context.
ball <- function(req) {
  x <- req$body$x
  radius <- if (is.null(req$body$context$radius)) 1 else req$body$context$radius
  norm <- sqrt(sum(x^2))
  if (norm <= radius) {
    return(list(feasible = TRUE))
  }
  list(feasible = FALSE, cuts = list(list(a = x / norm, b = radius)))
}

# Kind "subgradient": the sum of squared residuals of a straight line, x[1] + x[2] * speed, on R's `cars` data.
design <- cbind(1, cars$speed)
squares <- function(req) {
  residuals <- design %*% req$body$x - cars$dist
  list(value = crossprod(residuals), subgradient = 2 * crossprod(design, residuals))
}

# A 4xx fails the job at once and shows this detail; plumber's own 500 would be retried.
report_error <- function(req, res, error) {
  res$status <- 422
  list(detail = conditionMessage(error))
}

port <- as.integer(c(commandArgs(trailingOnly = TRUE), 9000)[1])
pr() |>
  pr_set_serializer(serializer_json(digits = NA)) |> # the default, 4 decimals, limits the accuracy of the solution
  pr_set_error(report_error) |>
  pr_post("/ball", ball) |>
  pr_post("/squares", squares) |>
  pr_run(port = port, docs = FALSE)
