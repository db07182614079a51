; What a model checker asks of a solver: that Lamport's bakery algorithm, with three processes and
; unbounded tickets, excludes mutually. The answer "sat" means that an invariant was found.
(set-logic HORN)

; Each process has a state (0 idle, 1 waiting, 2 inside) and a ticket.
(declare-fun reachable (Int Int Int Int Int Int) Bool)

(define-fun is-next ((ticket Int) (other Int) (third Int)) Bool
  (and (or (= other 0) (< ticket other)) (or (= third 0) (< ticket third))))
(define-fun step ((state Int) (ticket Int) (state2 Int) (ticket2 Int) (other Int) (third Int)) Bool
  (or (and (= state 0) (= state2 1) (> ticket2 other) (> ticket2 third))
      (and (= state 1) (= state2 2) (= ticket2 ticket) (is-next ticket other third))
      (and (= state 2) (= state2 0) (= ticket2 0))))

(assert (reachable 0 0 0 0 0 0))
(assert (forall ((p Int) (a Int) (q Int) (b Int) (r Int) (c Int) (s Int) (t Int))
  (=> (and (reachable p a q b r c) (step p a s t b c)) (reachable s t q b r c))))
(assert (forall ((p Int) (a Int) (q Int) (b Int) (r Int) (c Int) (s Int) (t Int))
  (=> (and (reachable p a q b r c) (step q b s t a c)) (reachable p a s t r c))))
(assert (forall ((p Int) (a Int) (q Int) (b Int) (r Int) (c Int) (s Int) (t Int))
  (=> (and (reachable p a q b r c) (step r c s t a b)) (reachable p a q b s t))))

; The processes are alike, so one pair stands for all.
(assert (forall ((p Int) (a Int) (q Int) (b Int) (r Int) (c Int))
  (=> (and (reachable p a q b r c) (= p q 2)) false)))
(check-sat)
