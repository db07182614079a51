; What a verifier asks of a solver: that bit tricks and a sorting network meet their
; specifications. Every answer is "unsat", which means proved.
(define-sort Word () (_ BitVec 32))
(declare-const x Word)
(declare-const y Word)

(define-fun fold ((v Word) (mask Word) (by Word)) Word
  (bvadd (bvand v mask) (bvand (bvlshr v by) mask)))
(define-fun ones ((v Word)) Word
  (fold (fold (fold (fold (fold v #x55555555 #x00000001) #x33333333 #x00000002)
                    #x0f0f0f0f #x00000004) #x00ff00ff #x00000008) #x0000ffff #x00000010))
(define-fun smear ((v Word) (by Word)) Word (bvor v (bvlshr v by)))
(define-fun round-up ((v Word)) Word
  (bvadd #x00000001 (smear (smear (smear (smear (smear (bvsub v #x00000001) #x00000001)
                                                #x00000002) #x00000004) #x00000008) #x00000010)))

(push)
(assert (bvult #x00000000 x))
(assert (bvule x #x80000000))
(assert (not (and (= (ones (round-up x)) #x00000001) (bvule x (round-up x)))))
(check-sat)
(pop)

(push)
(assert (distinct x #x00000000))
(assert (distinct (ones (bvand x (bvsub x #x00000001))) (bvsub (ones x) #x00000001)))
(check-sat)
(pop)

(push)
(assert (distinct (bvadd (bvand x y) (bvlshr (bvxor x y) #x00000001))
                  ((_ extract 32 1) (bvadd ((_ zero_extend 1) x) ((_ zero_extend 1) y)))))
(check-sat)
(pop)

(define-sort Row () (Array Int Int))
(declare-const row Row)
(define-fun order ((r Row) (i Int) (j Int)) Row
  (ite (<= (select r i) (select r j)) r (store (store r i (select r j)) j (select r i))))
(define-fun sorted () Row
  (order (order (order (order (order (order (order (order (order row
    0 1) 3 4) 2 4) 2 3) 1 4) 0 3) 0 2) 1 3) 1 2))

(push)
(assert (not (<= (select sorted 0) (select sorted 1) (select sorted 2) (select sorted 3)
                 (select sorted 4))))
(check-sat)
(pop)
