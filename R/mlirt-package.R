#' mlirt: multilevel item response theory
#'
#' Test items measure a trait (a latent variable, such as ability), and the trait follows a linear
#' mixed model. [mlirt()] fits both parts at once from a formula; [estmlirt()] does so with the
#' arguments of Fox (2007).
#'
#' @section Guides:
#' Start with `vignette("mlirt")`. For particular tasks, see:
#' * `vignette("questionnaire")`: analysing a questionnaire.
#' * `vignette("rasch")`: Rasch models.
#' * `vignette("invariance")`: whether items work alike in all groups.
#' * `vignette("long-data")`: data with several rows for a person.
#' * `vignette("linking")`: putting tests on a common scale.
#'
#' @section Options:
#' * `mlirt.threads`: the default number of threads. Unset, it is the number of cores.
#' * `mlirt.memory_limit`: the memory, in GB, past which a model is refused. The default is 16.
#' * `mlirt.loo_cells`: how many log-likelihoods [loo()] holds at once. The default is 2.5e7.
#' * `mlirt.portable`: `TRUE` turns off the CPU's vector (SIMD) instructions.
#'
#' @references
#' Fox, J.-P. (2001). *Multilevel IRT: A Bayesian Perspective on Estimating Parameters and Testing
#' Statistical Hypotheses*. Doctoral thesis, University of Twente.
#'
#' Fox, J.-P. (2007). Multilevel IRT modeling in practice with the package mlirt. *Journal of
#' Statistical Software*, 20(5).
#' @useDynLib mlirt, .registration = TRUE
#' @aliases mlirt-package NULL
#' @keywords internal
"_PACKAGE"

#' @importFrom nlme fixef
#' @export
nlme::fixef

#' @importFrom nlme ranef
#' @export
nlme::ranef

#' @importFrom nlme VarCorr
#' @export
nlme::VarCorr

#' @importFrom generics tidy
#' @export
generics::tidy

#' @importFrom generics augment
#' @export
generics::augment

#' @importFrom generics glance
#' @export
generics::glance
