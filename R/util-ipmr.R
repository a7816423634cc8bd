# Living beside ipmr, whose generics have the names of ours.

# The object on which a generic dispatches. A method that another package has registered for it on ipmr's generic, as
# Rpadrino does for its lists of models, becomes a method of ours.
dispatched <- function(object, generic) {
  if (is.object(required(object)) && isNamespaceLoaded("ipmr")) {
    for (class in class(object)) adopt_ipmr_method(generic, class)
  }
  object
}

adopt_ipmr_method <- function(generic, class) {
  registered <- function(package) asNamespace(package)[[".__S3MethodsTable__."]][[paste0(generic, ".", class)]]
  method <- registered("ipmr")
  is_foreign <- is.function(method) && !identical(topenv(environment(method)), asNamespace("ipmr"))
  if (is_foreign && is.null(registered("ipmrs"))) {
    registerS3method(generic, class, method, topenv())
  }
}

.onAttach <- function(libname, pkgname) {
  setHook(packageEvent("ipmr", "attach"), inform_hidden)
}

# Scripts would still run, but by ipmr, which cannot read all of our models.
inform_hidden <- function(...) {
  if ("package:ipmrs" %in% search() && is.null(engine$has_said_hidden)) {
    engine$has_said_hidden <- TRUE
    packageStartupMessage(
      "ipmr now hides the functions of ipmrs. To use ipmrs, attach it last: detach(\"package:ipmrs\"); library(ipmrs)"
    )
  }
}
